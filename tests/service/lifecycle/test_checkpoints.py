import pytest

from tempervol.engine.models.series import SeriesFit
from tests.helpers import everything, load, ok, register, simulate, simulate_panel, sql

FEW = {"sampler": {"particles": 32}}
RETURNS = simulate(139).round(4).tolist()
RETURNS[104], RETURNS[125] = -9.0, 14.0  # these move whole paths, which checkpoints still need


def loaded(client, name, values, **settings):
    path = register(client, name, **FEW, **settings)
    load(client, path, values[:60], 0, "batch")
    load(client, path, values[60:], 60)
    return path


@pytest.mark.parametrize(("t", "updates"), [(139, 19), (120, 39), (100, 79)])
def test_a_late_correction_replays_from_a_checkpoint(open_client, monkeypatch, t, updates):
    with open_client() as client:
        clean = loaded(client, "a", RETURNS)
        mended = loaded(client, "b", [*RETURNS[: t - 1], -20.0, *RETURNS[t:]])
    steps, step = [], SeriesFit._step
    monkeypatch.setattr(SeriesFit, "_step", lambda *given: steps.append(1) or step(*given))
    with open_client() as client:
        ok(client.put(f"{mended}/observations/{t}", json={"value": RETURNS[t - 1]}))
        assert len(steps) == updates
        assert everything(client, mended) == everything(client, clean)
        assert ok(client.get(f"{mended}/storage")) == ok(client.get(f"{clean}/storage"))
        assert "tempervol_rebuilds_total 0.0" in client.get("/metrics").text


@pytest.mark.one_database
@pytest.mark.parametrize("kind", ["auto", "switching_sv", "factor_sv"])
def test_any_kind_ends_as_a_clean_run_does(client, paused, kind):
    panel = kind == "factor_sv"
    good = [
        {"values": {"a": a, "b": b}} if panel else {"value": a} for a, b, *_ in simulate_panel(24)
    ]
    settings = {"kind": kind, **FEW, **({"series": ["a", "b"]} if panel else {})}
    paths = [register(client, name, **settings) for name in "ab"]
    for path, posted in zip(paths, (good, [*good[:22], good[0], good[23]]), strict=True):
        ok(client.post(f"{path}/observations?wait=600", json={"observations": posted}))
    with paused():
        accepted = client.put(f"{paths[1]}/observations/23?wait=0", json=good[22])
    assert ok(accepted, 202)["rows"] == 4
    ok(client.put(f"{paths[1]}/observations/23?wait=600", json=good[22]))
    assert everything(client, paths[1]) == everything(client, paths[0])


@pytest.mark.one_database
def test_two_are_kept_and_nothing_else(client, database_url):
    path = loaded(client, "a", RETURNS[:61])
    for t in range(61, len(RETURNS)):
        load(client, path, [RETURNS[t]], t)
        storage = ok(client.get(f"{path}/storage"))
        assert 0 < storage["checkpoint_bytes"] <= 2 * storage["cloud_bytes"]
        assert len(storage["checkpoints"]) <= 2
    assert storage["checkpoints"] == [100, 120]
    ((total,),) = sql(database_url, "SELECT sum(length(payload)) FROM cloud_parts")
    assert total == storage["cloud_bytes"] + storage["checkpoint_bytes"]


@pytest.mark.one_database
def test_a_withdrawal_to_a_checkpoint_itself(client):
    long, short = loaded(client, "a", RETURNS), loaded(client, "b", RETURNS[:120])
    ok(client.delete(f"{long}/observations?after=120"))
    assert everything(client, long) == everything(client, short)
    assert load(client, long, [1], 120) == load(client, short, [1], 120)


@pytest.mark.one_database
@pytest.mark.parametrize("names", ["@120", "@%", "0/%"])
def test_a_damaged_checkpoint_costs_only_time(client, database_url, names):
    clean, mended = loaded(client, "a", RETURNS), loaded(client, "b", [*RETURNS[:-1], 3.0])
    damage = "UPDATE cloud_parts SET payload = substr(payload, 1, 30) WHERE name LIKE :names"
    sql(database_url, f"{damage} AND model_key = 2", names=names)
    ok(client.put(f"{mended}/observations/139", json={"value": RETURNS[-1]}))
    assert everything(client, mended) == everything(client, clean)
