import pytest

from tests.helpers import load, ok, refused, register, simulate


def test_a_model_reads_back_with_its_defaults_and_state(client):
    created = ok(client.post("/v1/models", json={"id": "food", "unit": "percent"}), 201)
    assert created == ok(client.get("/v1/models/food"))
    assert (created["kind"], created["input"], created["status"]) == ("sv", "returns", "empty")
    assert (created["observations"], created["pending"], created["log_evidence"]) == (0, 0, 0)
    assert isinstance(created["seed"], int)
    assert (created["sampler"]["variant"], created["sampler"]["particles"]) == ("tuned", 1024)


@pytest.mark.parametrize("name", ["BRK.B", "^N225", "CL=F", "M&M.NS", ".SPX", "日経"])
def test_tickers_work_as_ids(client, name):
    path = register(client, name)
    load(client, path, [0.5])
    assert ok(client.get(path))["id"] == name


def test_a_taken_id_is_a_conflict(client):
    register(client)
    assert "taken" in refused(client.post("/v1/models", json={"id": "m", "unit": "decimal"}), 409)
    assert ok(client.get("/v1/models/m"))["unit"] == "percent"


def test_bad_settings_are_named(client):
    cases = [
        ({"id": "a/b"}, "id"),
        ({"id": ".."}, "id"),
        ({"id": "a\n"}, "id"),
        ({"unit": "bp"}, "unit"),
        ({"kind": "garch"}, "kind"),
        ({"kind": ["sv"]}, "kind"),
        ({"colour": "red"}, "colour"),
        ({"seed": -1}, "seed"),
        ({"seed": True}, "seed"),
        ({"prior": "flat"}, "prior"),
        ({"prior": {"phi": {"a": -1, "b": 1}}}, "phi"),
        ({"prior": {"mu": {"lower": 1, "upper": 0}}}, "mu"),
        ({"prior": {"rho": {}}}, "rho"),
        ({"sampler": {"particles": 1}}, "particles"),
        ({"sampler": {"particles": 10**9}}, "particles"),
        ({"sampler": {"ess_target": 1.0}}, "ess_target"),
    ]
    for change, field in cases:
        body = {"id": "m", "unit": "percent", **change}
        assert field in refused(client.post("/v1/models", json=body), 422)
    assert "unit" in refused(client.post("/v1/models", json={"id": "m"}), 422)
    assert ok(client.get("/v1/models"))["items"] == []


def test_prior_overrides_take_effect_in_the_models_unit(client):
    prior = {"mu": {"lower": -9.5, "upper": -9}, "phi": {"a": 3000, "b": 1000}}
    path = register(client, unit="decimal", prior=prior)
    parameters = ok(client.get(f"{path}/posterior"))["parameters"]
    assert -9.5 < parameters["mu"]["quantiles"]["0.025"] < parameters["mu"]["mean"] < -9
    assert parameters["phi"]["mean"] == pytest.approx(0.5, abs=0.01)


def test_the_list_is_paged(client):
    for name in "abcde":
        register(client, name)
    seen, following = [], "/v1/models?limit=2"
    while following:
        page = ok(client.get(following))
        seen.append("".join(item["id"] for item in page["items"]))
        following = page["next"]
    assert seen == ["ab", "cd", "e"]
    assert "limit" in refused(client.get("/v1/models?limit=10001"), 422)


def test_a_deleted_model_leaves_nothing_behind_its_id(client):
    path = register(client)
    load(client, path, simulate(20))
    assert client.delete(path).status_code == 204
    refused(client.get(f"{path}/var"), 404)
    register(client)
    assert ok(client.get(f"{path}/observations"))["items"] == []
    refused(client.get(f"{path}/var"), 409)


def test_a_model_too_large_for_memory_is_refused_with_the_estimate(open_client):
    with open_client(model_memory="5MB") as client:
        body = {"id": "big", "unit": "percent", "sampler": {"particles": 65536}}
        assert "MiB" in refused(client.post("/v1/models", json=body), 422)
        path = register(client)
        long = {"observations": [{"value": 1.0}] * 20_000}
        assert "memory" in refused(client.post(f"{path}/observations", json=long), 422)
        assert ok(client.get(path))["pending"] == 0


def test_unknown_routes_and_models_are_problems(client):
    refused(client.get("/v1/nothing"), 404)
    refused(client.get("/v1/models/%00"), 404)
    refused(client.patch("/v1/models"), 405)
    assert ok(client.get("/healthz")) == ok(client.get("/readyz")) == {"status": "ok"}
