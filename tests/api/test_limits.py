import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from tempervol.api.layers import bodies
from tempervol.service.errors import InvalidError
from tempervol.service.lifecycle import intake
from tests.helpers import load, ok, refused, register, rows

JSON = {"Content-Type": "application/json"}


def test_a_large_body_is_refused_whether_or_not_it_says_its_length(open_client):
    with open_client(max_body="1KiB") as client:
        url, body = f"{register(client)}/observations", b'{"value": 1}'
        ok(client.post(url, content=body.ljust(1024), headers=JSON))
        assert "1.0KiB" in refused(client.post(url, content=body.ljust(1025), headers=JSON), 413)
        refused(client.post(url, content=iter([body, b" " * 1024]), headers=JSON), 413)


@pytest.mark.parametrize(
    ("body", "status", "named"),
    [
        (b"[" * 100_000, 422, "nested"),
        (b'{"observations": [' + b"{}," * 400_000 + b"{}]}", 413, "objects"),
        (b"[" + b"0," * 4_100_000 + b"0]", 413, "values"),
        (json.dumps({"observations": rows([1] * 100_001)}).encode(), 422, "100000"),
        ('{"value": 1}'.encode("utf-16"), 422, "UTF-8"),
    ],
    ids=["deep", "objects", "values", "rows", "encoding"],
)
def test_a_body_beyond_a_limit(client, body, status, named):
    url = f"{register(client)}/observations"
    assert named in refused(client.post(url, content=body, headers=JSON), status)


@given(st.integers(1, 30), st.text('[]{}"\\a'))
def test_nesting_is_counted_outside_text(depth, text):
    body = ("[" * depth + json.dumps(text) + "]" * depth).encode()
    if depth <= bodies.DEEPEST:
        bodies._check_json(body)
    else:
        with pytest.raises(InvalidError, match="nested"):
            bodies._check_json(body)


def test_a_full_backlog_turns_posts_away_until_it_drains(open_client, paused, monkeypatch):
    monkeypatch.setattr(intake, "MOST_PENDING_ROWS", 3)
    with open_client(max_backlog=2) as client:
        path = register(client)
        url, keyed = f"{path}/observations?wait=0", {"Idempotency-Key": "k"}
        with paused():
            ok(client.post(url, json={"value": 1}, headers=keyed), 202)
            assert "pending" in refused(client.post(url, json={"observations": rows([1] * 3)}), 429)
            ok(client.post(url, json={"value": 2}), 202)
            response = client.post(url, json={"value": 3})
            assert "backlog" in refused(response, 429)
            assert int(response.headers["retry-after"]) > 0
            assert "tempervol_backlog_rows 2.0" in client.get("/metrics").text
        client.post(url, json={"value": 1}, headers=keyed)
        ok(client.get(f"{path}/jobs/2?wait=60"))
        assert load(client, path, [3])["observations"] == 3
        metrics = client.get("/metrics").text
    for line in (
        "tempervol_backlog_jobs 0.0",
        "tempervol_row_stages_count 3.0",
        "tempervol_row_ess_count 3.0",
        'latency_seconds_count{method="POST",route="post_observations",status="429"} 2.0',
    ):
        assert line in metrics
