from tests.helpers import day, everything, load, ok, register


def post(client, rows, status=200, wait=60, **more):
    return ok(
        client.post(f"/v1/observations?wait={wait}", json={"observations": rows}, **more), status
    )


def test_each_model_gets_its_own_result_or_error(client):
    paths = {name: register(client, name) for name in ("^N225", "late", "bad", "twin")}
    for path in paths.values():
        load(client, path, [1, -1], 0)
    rows = [
        {"model": "^N225", "time": day(2), "value": 0.5},
        {"model": "absent", "time": day(2), "value": 0.5},
        {"model": "late", "time": day(-1), "value": 0.5},
        {"model": "bad", "time": day(2), "value": 0.5},
        {"model": "bad", "time": day(3), "value": 1e9},
        {"model": "^N225", "time": day(3), "value": -0.5},
    ]
    answer = post(client, rows)
    statuses = [(item["model"], item["status"]) for item in answer["items"]]
    assert statuses == [("^N225", 200), ("absent", 404), ("late", 409), ("bad", 422)]
    assert (answer["done"], answer["pending"], answer["refused"]) == (1, 0, 3)
    assert answer["items"][0]["reply"] == load(client, paths["twin"], [0.5, -0.5], 2)
    assert ok(client.get(paths["bad"]))["as_of"]["t"] == 2
    post(client, rows)
    assert everything(client, paths["^N225"]) == everything(client, paths["twin"])


def test_an_unfinished_call_can_be_followed_and_sent_again(client, paused):
    rows, headers = [{"model": name, "value": 1} for name in "ab"], {"Idempotency-Key": "close"}
    for name in "ab":
        register(client, name)
    with paused():
        first = post(client, rows, 202, wait=0, headers=headers)
    again = post(client, rows, headers=headers)
    assert [item["reply"]["observations"] for item in again["items"]] == [1, 1]
    assert ok(client.get(first["items"][1]["location"])) == again["items"][1]["reply"]
