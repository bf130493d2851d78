import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox, anderson_statistic

from tempervol.engine import SV, Sampler, diagnose
from tempervol.engine.evaluation.diagnostics import anderson_darling
from tests.helpers import simulate

NOISE = np.random.default_rng(0).standard_normal(1000)


def test_the_statistics_match_statsmodels():
    v = diagnose(NOISE).v
    for verdict, values in ((v.ljung_box, NOISE), (v.ljung_box_squares, NOISE**2)):
        assert [verdict.statistic, verdict.p_value] == pytest.approx(
            acorr_ljungbox(values, [20]).to_numpy()[0]
        )
    assert v.anderson_darling.statistic == pytest.approx(
        anderson_statistic(NOISE, stats.norm, False)
    )


def test_anderson_darling_p_values_are_uniform_under_the_null():
    samples = np.random.default_rng(1).standard_normal((4000, 100))
    assert (
        stats.kstest([anderson_darling(each).p_value for each in samples], "uniform").pvalue > 1e-3
    )


def test_each_kind_of_misfit_is_noticed():
    assert diagnose(NOISE).v.anderson_darling.p_value > 0.01
    assert diagnose(1.2 * NOISE).v.anderson_darling.p_value < 1e-3
    assert diagnose(NOISE + 0.2).u.kolmogorov_smirnov.p_value < 1e-3
    assert diagnose(NOISE + 0.3 * np.roll(NOISE, 1)).v.ljung_box.p_value < 1e-3
    assert diagnose(NOISE * np.repeat([0.6, 1.3] * 5, 100)).v.ljung_box_squares.p_value < 1e-3
    assert diagnose([*NOISE, 1e5]).v.anderson_darling.p_value == 0


def test_the_model_is_calibrated_on_its_own_data():
    _, scores = (
        SV(unit="percent", seed=1, sampler=Sampler(particles=128)).start().update(simulate(800))
    )
    v = diagnose([score.v for score in scores]).v
    assert min(v.anderson_darling.p_value, v.ljung_box.p_value, v.ljung_box_squares.p_value) > 0.003
