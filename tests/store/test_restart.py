import numpy as np
import pytest

from tempervol.service.lifecycle import updates
from tempervol.store import clouds
from tests.helpers import everything, load, ok, register, rows, simulate, sql

PRICES = (100 * np.exp(np.cumsum(simulate(330)) / 100)).tolist()
PRICES[249] = None


@pytest.mark.parametrize(
    "sampler",
    [{"particles": 100}, {"variant": "paper", "particles": 20, "filter_particles": 5, "moves": 1}],
)
def test_a_restart_carries_on_exactly(open_client, sampler):
    with open_client() as client:
        steady, stopped = (register(client, name, input="prices", sampler=sampler) for name in "ab")
        for path in (steady, stopped):
            load(client, path, PRICES[:220])
        load(client, steady, PRICES[220:])
    for part in (PRICES[220:250], PRICES[250:251], PRICES[251:]):
        with open_client() as client:
            ok(client.get(f"{stopped}/var"))
            load(client, stopped, part)
    with open_client() as client:
        assert everything(client, stopped) == everything(client, steady)


def test_rows_accepted_before_a_stop_are_applied_after_it(open_client, paused):
    with paused(), open_client() as client:
        path = register(client)
        accepted = client.post(f"{path}/observations?wait=0", json={"observations": rows([1, 2])})
        ok(accepted, 202)
    with open_client() as client:
        assert ok(client.get(accepted.headers["location"] + "?wait=60"))["observations"] == 2


def test_a_load_stored_in_many_slices_equals_one_stored_at_once(client, monkeypatch):
    whole, sliced = (register(client, name, input="prices") for name in "ab")
    load(client, whole, PRICES[230:270])
    monkeypatch.setattr(updates, "_SECONDS_A_SLICE", 0)
    load(client, sliced, PRICES[230:270])
    assert everything(client, sliced) == everything(client, whole)


def test_an_ordinary_update_writes_no_more_for_a_longer_history(client, database_url, monkeypatch):
    written, encode = [], clouds.encode
    monkeypatch.setattr(clouds, "encode", lambda a: written.append(encode(a)) or written[-1])
    sizes = []
    for steps in (300, 5000):
        path = register(client, str(steps))
        load(client, path, simulate(steps))
        written.clear()
        assert load(client, path, [0.5])["results"][0]["stages"] == 1
        sizes.append(sum(map(len, written)))
    assert sizes[0] <= sizes[1] < sizes[0] + 100 < 128 * 300  # the head lists two more blocks

    client.delete("/v1/models/300")
    client.delete("/v1/models/5000")
    assert sql(database_url, "SELECT count(*) FROM cloud_parts") == [(0,)]


def test_an_ordinary_update_reads_no_old_paths_and_a_full_move_notices_their_loss(
    open_client, database_url
):
    with open_client() as client:
        path, twin = (register(client, name) for name in "ab")
        for each in (path, twin):
            load(client, each, simulate(300))
    sql(database_url, "DELETE FROM cloud_parts WHERE model_key = 1 AND name = '0/000000'")
    with open_client() as client:
        for value, rebuilds in ((0.5, 0), (-30, 1)):
            assert load(client, path, [value]) == load(client, twin, [value])
            assert f"tempervol_rebuilds_total {rebuilds}.0" in client.get("/metrics").text
