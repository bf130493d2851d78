"""A panel's verdict looks beyond equal weights."""

import numpy as np
import pytest

from tempervol.engine.evaluation.probes import Probes
from tempervol.service.analysis.verdicts import judge
from tests.helpers import SERIES, codes, ok, register
from tests.service.analysis.test_verdicts import TESTS


def verdict(seed, rows=250, series=40, one=1.0, least=1.0, pair=1.0, stale=0):
    """Equal weights pass every test. `one`, `least` and `pair` each multiply a portfolio's v."""
    rng, names = np.random.default_rng(seed), [f"s{n}" for n in range(series)]
    probes = Probes(names)
    for t, v in enumerate(rng.standard_normal((rows, series + 3)).tolist()):
        v[1] *= one
        own = {name: {"v": each, "volatility": 1} for name, each in zip(names, v, strict=False)}
        own["s0"]["stale"] = t < stale
        pairs = [[0, 1, v[-2]], [2, 3, pair * v[-3]]]
        probes.note((t, {"series": own}, {"min_variance": {"v": least * v[-1]}, "pairs": pairs}))
    backtest = {name: {"p_value": 0.5} for name in TESTS} | {"traffic_light": None, "level": 0.99}
    backtest |= {"scored": rows, "breaches": rows // 100, "expected": rows / 100}
    return judge(backtest, {"v": None}, ["stale_prices"] * bool(stale), probes)


@pytest.mark.parametrize(
    ("fault", "grade", "words"),
    [
        ({"one": 1.6}, "caution", "s1 is understated"),
        ({"pair": 0.5}, "caution", "s2 against s3 is overstated"),
        ({"pair": 1.6}, "caution", "s2 against s3 is understated"),
        ({"least": 1.6}, "unreliable", "minimum-variance portfolio is understated"),
        ({"least": 0.6}, "caution", "minimum-variance portfolio is overstated"),
        ({"stale": 3}, "sound", "No test rejects"),
        ({"stale": 30}, "caution", "see the warnings"),
        ({"least": 1.05, "one": 0.95, "rows": 5000, "series": 4}, "sound", "No test rejects"),
    ],
)
def test_one_wrong_portfolio_is_found_and_named(fault, grade, words):
    found = verdict(0, **fault)
    assert found.grade == grade
    assert words in found.reason


def test_many_series_raise_no_more_false_alarms():
    """Each of the three checks may fail 1% of sound records, however many series there are."""
    assert sum(verdict(seed, 120, 300).grade != "sound" for seed in range(30)) <= 2


@pytest.mark.parametrize(("kind", "sees_pairs"), [("factor_sv", False), ("auto", True)])
def test_a_model_that_misses_pairs_is_not_sound(shared_client, kind, sees_pairs):
    """Three pairs with a correlation of 0.9 within each, and 0.3 between: too much for a factor."""
    correlation = 0.3 + 0.6 * np.kron(np.eye(3), np.ones((2, 2))) + 0.1 * np.eye(6)
    table = np.random.default_rng(1).multivariate_normal(np.zeros(6), correlation, 330)
    rows = [{"values": dict(zip(SERIES, row, strict=True))} for row in table.tolist()]
    path = register(shared_client, kind, kind=kind, series=SERIES, sampler={"particles": 48})
    for some in (rows[:220], rows[220:]):
        ok(shared_client.post(f"{path}/observations?wait=600", json={"observations": some}))
    whole = ok(shared_client.get(f"{path}/overview"))
    pairs = next(each for each in whole["verdict"]["checks"] if each["test"] == "Hedged pairs")
    assert pairs["outcome"] == ("pass" if sees_pairs else "fail")
    assert ("missed_correlation" not in codes(whole["model"])) == sees_pairs
    assert (whole["verdict"]["grade"] == "sound") == sees_pairs
    listed = {each["id"]: each for each in ok(shared_client.get("/v1/risk"))["items"]}
    assert listed[kind]["verdict"] == whole["verdict"]["grade"]
