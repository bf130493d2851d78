import pytest
from typer.testing import CliRunner

from tempervol.cli import main
from tests.helpers import load, ok, refused, register, sql


@pytest.fixture
def command(database_url):
    return lambda *words: CliRunner().invoke(
        main, words, env={"TEMPERVOL_DATABASE_URL": database_url}
    )


def bearer(key):
    return {"Authorization": f"Bearer {key}"}


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "desk.example"},
        {"Host": "localhost.example"},
        {"Host": "[::1"},
        {"Origin": "http://desk.example"},
        {"Origin": "http://localhost:3000"},
        {"Origin": "null"},
    ],
    ids=str,
)
def test_with_no_key_foreign_headers_are_refused(client, headers):
    for path in ("/v1/models", "/docs"):
        assert next(iter(headers)) in refused(client.get(path, headers=headers), 403)


def test_with_no_key_this_machine_is_served(client):
    for host in ("localhost:8000", "127.0.0.1", "[::1]:80"):
        ok(client.get("/v1/models", headers={"Host": host, "Origin": f"http://{host}"}))


def test_keys_from_making_to_revoking(client, command, database_url):
    path = register(client)
    load(client, path, [1, -1])
    reader = command("keys", "create", "screen").stdout.strip()
    writer = command("keys", "create", "feed", "--scope", "write").stdout.strip()
    for route in ("/v1/models", "/metrics", "/v1/absent"):
        response = client.get(route)
        assert "Bearer" in refused(response, 401)
        assert response.headers["www-authenticate"] == "Bearer"
    refused(client.get(path, headers=bearer(writer[:-8] + "0" * 8)), 401)
    ok(client.get("/readyz", headers={"Host": "desk.example"}))

    ok(client.get(path, headers={**bearer(reader), "Host": "desk.example"}))
    ok(client.post(f"{path}/portfolio/risk", json={"weights": {"m": 1}}, headers=bearer(reader)))
    post = {"url": f"{path}/observations", "json": {"value": 1}}
    assert "only read" in refused(client.post(**post, headers=bearer(reader)), 403)
    refused(client.delete("/v1/models/var", headers=bearer(reader)), 403)
    assert ok(client.post(**post, headers={"X-API-Key": writer}))["observations"] == 3

    listing = command("keys", "list").stdout
    assert "feed" in listing
    assert writer[-64:] not in listing + str(sql(database_url, "SELECT * FROM api_keys"))
    assert command("keys", "revoke", "nobody").exit_code == 1
    command("keys", "revoke", "feed")
    refused(client.get(path, headers=bearer(writer)), 401)
    ok(client.get(path, headers=bearer(reader)))
    command("keys", "revoke", reader.split("_")[1])
    refused(client.get(path), 401)


def test_swagger_ui_can_send_a_key(client):
    document = client.get("/openapi.json").json()
    assert document["components"]["securitySchemes"]["ApiKey"]["scheme"] == "bearer"
    assert {"ApiKey": []} in document["paths"]["/v1/models"]["post"]["security"]


def test_with_no_key_it_will_not_listen_beyond_loopback(command):
    ended = command("serve", "--host", "0.0.0.0")
    assert ended.exit_code == 1
    assert "keys create" in ended.output
