import numpy as np
import pytest
from scipy import integrate

from tests.helpers import codes, day, load, ok, refused, register, simulate

ROUTES = "posterior posterior/history posterior/draws volatility outliers diagnostics observations"


@pytest.fixture
def path(client):
    path, returns = register(client), simulate(260)
    returns[230] = -9
    load(client, path, returns[:200], first_day=0)
    load(client, path, returns[200:], first_day=200)
    return path


def test_the_density_integrates_to_one_and_agrees_with_the_risk_measures(client, path):
    for query in ("horizon=1", "horizon=10", "horizon=250", "horizon=250&cumulative=false"):
        density = ok(client.get(f"{path}/predictive?{query}"))
        risk = ok(client.get(f"{path}/var?level=0.99&{query}"))
        x, pdf, cdf = (np.array(density[name]) for name in ("x", "pdf", "cdf"))
        assert integrate.simpson(pdf, x=x) == pytest.approx(1, abs=1e-4)
        assert integrate.cumulative_simpson(pdf, x=x, initial=0) == pytest.approx(cdf, abs=1e-4)
        assert np.interp(-risk["var"], x, cdf) == pytest.approx(0.01, rel=5e-3)
        assert density["quantiles"]["0.01"] == pytest.approx(risk["quantile"]) == -risk["var"]
        tail_mean = np.interp(
            -risk["var"], x, integrate.cumulative_simpson(x * pdf, x=x, initial=0)
        )
        assert -tail_mean / 0.01 == pytest.approx(risk["es"], rel=0.01)
        assert (risk["as_of"], risk["unit"], risk["pending"]) == (
            {"t": 260, "time": day(259)},
            "percent",
            0,
        )


def test_far_levels_are_finite_and_ordered(client, path):
    usual, far = (ok(client.get(f"{path}/var?level={level}")) for level in (0.99, 0.9999))
    assert 0 < usual["standard_error"] < usual["var"] < usual["es"] < far["var"] < far["es"] < 1e3


def test_bad_queries_are_explained(client, path):
    assert "0.99" in refused(client.get(f"{path}/var?level=0.01"), 422)
    for query in ("level=1", "level=nan", "level=99", "horizon=0", "horizon=251", "horizn=10"):
        assert query.split("=")[0] in refused(client.get(f"{path}/var?{query}"), 422)


def test_reads_change_nothing_and_repeat_exactly(client, path):
    routes = [*ROUTES.split(), "var?horizon=10", "predictive?horizon=5"]
    first = [ok(client.get(f"{path}/{route}")) for route in routes]
    assert first == [ok(client.get(f"{path}/{route}")) for route in routes]


def test_the_posterior_its_history_and_its_draws_agree(client, path):
    now = ok(client.get(f"{path}/posterior"))["parameters"]
    history = ok(client.get(f"{path}/posterior/history"))["items"]
    assert [entry["t"] for entry in history] == list(range(200, 261))
    assert history[-1]["parameters"] == now
    page = ok(client.get(f"{path}/posterior/draws?limit=100"))
    draws = page["items"] + ok(client.get(page["next"]))["items"]
    assert len(draws) == 128
    for name, summary in now.items():
        assert sum(draw["weight"] * draw[name] for draw in draws) == pytest.approx(summary["mean"])


def test_volatility_paths_have_bands_and_peak_at_the_outlier(client, path):
    points = ok(client.get(f"{path}/volatility"))["items"]
    assert [point["one_step_ahead"] is None for point in points] == [True] * 200 + [False] * 60
    for band in [point["smoothed"] for point in points] + [points[-1]["one_step_ahead"]]:
        assert 0 < band["lower"] < band["volatility"] < band["upper"]
    assert max(points, key=lambda point: point["smoothed"]["volatility"])["t"] == 231
    assert ok(client.get(f"{path}/volatility?after=190&limit=50"))["items"] == points[190:240]


def test_outliers_are_ranked(client, path):
    ranked = ok(client.get(f"{path}/outliers"))["items"]
    assert (ranked[0]["t"], ranked[0]["outlier"], len(ranked)) == (231, True, 60)
    scores = [row["outlier_score"] for row in ranked]
    assert scores == sorted(scores, reverse=True)
    by_tail = ok(client.get(f"{path}/outliers?by=tail_probability&limit=2"))
    assert by_tail["items"][0]["t"] == 231
    assert len(ok(client.get(by_tail["next"]))["items"]) == 2


def test_diagnostics_use_the_scored_rows(client, path):
    v = [row["v"] for row in ok(client.get(f"{path}/observations?after=200"))["items"]]
    report = ok(client.get(f"{path}/diagnostics"))
    assert report["scored"] == sum(report["u"]["histogram"]["counts"]) == 60
    assert report["v"]["mean"] == pytest.approx(np.mean(v))
    assert report["v"]["qq"]["observed"] == sorted(v)
    assert report["sampler"]["most_stages"] > 1


@pytest.mark.parametrize("count", [0, 1, 2, 10])
def test_a_young_model_answers_or_explains(client, count):
    path = register(client)
    if count:
        load(client, path, simulate(count))
    for route in ROUTES.split():
        assert "too_little_data" in codes(ok(client.get(f"{path}/{route}")))
    assert ("too_few_scores" in codes(ok(client.get(f"{path}/diagnostics")))) == (count < 10)
    for route in ("var", "var?horizon=250", "predictive"):
        if count:
            assert ok(client.get(f"{path}/{route}"))["volatility"] > 0
        else:
            assert "no return" in refused(client.get(f"{path}/{route}"), 409)
