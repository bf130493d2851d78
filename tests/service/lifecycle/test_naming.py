from tests.helpers import day, load, ok, refused, register


def numbers(client, url):
    return [row["t"] for row in ok(client.get(url))["items"]]


def test_a_time_does_wherever_a_t_does(client):
    path = register(client)
    load(client, path, [1, -1, 2], 0)
    load(client, path, [-2, 1], 5)
    url = f"{path}/observations"
    assert numbers(client, f"{url}?after={day(3)}") == numbers(client, f"{url}?after=3") == [4, 5]
    assert numbers(client, f"{url}?after={day(-9)}") == [1, 2, 3, 4, 5]
    assert ok(client.put(f"{url}/{day(5)}", json={"value": -3}))["results"][0]["t"] == 4
    assert "t=3" in refused(client.put(f"{url}/{day(4)}", json={"value": 1}), 404)
    assert ok(client.delete(f"{url}?after={day(5)}"))["observations"] == 4
    assert numbers(client, f"{path}/audit?t={day(6)}") == [5, 5]
    assert "ISO 8601" in refused(client.put(f"{url}/yesterday", json={"value": 1}), 422)


def test_a_date_stands_for_its_day(client):
    url = f"{register(client)}/observations"
    times = "2020-01-01T16:00-05:00", "2020-01-02T10:00Z", "2020-01-02T11:00Z"
    ok(client.post(url, json={"observations": [{"time": time, "value": 1} for time in times]}))
    assert numbers(client, f"{url}?after=2020-01-01") == [2, 3]
    for name, t in (("2020-01-01", 1), ("2020-01-01T21:00Z", 1), ("2020-01-02T11:00+01:00", 2)):
        assert ok(client.put(f"{url}/{name}", json={"value": 2}))["results"][0]["t"] == t
    assert "several" in refused(client.put(f"{url}/2020-01-02", json={"value": 3}), 422)


def test_rows_without_times_cannot_be_named_by_one(client):
    path = register(client)
    load(client, path, [1, -1])
    assert "no times" in refused(client.delete(f"{path}/observations?after={day(0)}"), 422)
    assert ok(client.get(path))["observations"] == 2
