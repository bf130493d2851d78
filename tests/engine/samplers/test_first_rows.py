"""Models started from nothing: a short part of the soak, its cause, and the safety net."""

from dataclasses import replace

import numpy as np
import pytest
from arch.data import nasdaq, sp500

from tempervol.engine import SV, Auto, Prior, Sampler, snapshots
from tempervol.engine.data.observations import Observations
from tempervol.engine.distributions.priors import in_percent
from tempervol.engine.kernels.layout import shared
from tempervol.engine.kernels.whitening import weigh_paths
from tempervol.engine.samplers.tuned import TunedVariant
from tempervol.engine.structures.process import Observed, VolatilityProcess
from tests.engine import plain
from tests.helpers import simulate
from tests.support import soak

SERIES = {
    source.__name__: 100 * np.diff(np.log(source.load()["Adj Close"].to_numpy()))
    for source in (sp500, nasdaq)
}
RETURNS = simulate(60)


@pytest.mark.parametrize("name", soak.MODELS)
def test_a_short_soak(name):
    for number in (0, 1, 2, 4, 6, 8, 10, 12) if name == "mean, skew t, leverage" else (0, 3, 5):
        outcome = soak.run(name, number, SERIES, rows=8)
        assert not outcome.faulty, outcome
        assert not outcome.recoveries, outcome


@pytest.mark.parametrize("residual", [0.0, 1e-6, 0.5, 1e4])
@pytest.mark.parametrize("nu", [None, 3.1, 30.0])
def test_no_state_is_so_low_that_it_explains_a_return(nu, residual):
    """The density once rose without bound below the range of exp, and drew the cloud there."""
    priors = in_percent(Prior(), "percent")
    process = VolatilityProcess.of(priors, extras={"nu": priors.nu} if nu else {})
    laws = process.laws(np.array([[0.0], [0.9], [150.0], *([[nu]] if nu else [])]))
    sites = process.sites(Observed.of(np.ones(1), np.array([residual])))
    states = np.array([-55.0, -61, -130, -1e3, -6e5])
    found = np.array([weigh_paths(laws, sites, shared(x[None]))[0] for x in states])
    assert found.max() < 30
    if nu and residual:
        errors = residual * np.exp(-states[:3] / 2)
        exact = plain.log_error_density({"nu": nu}, errors) - states[:3] / 2
        assert found[:3] == pytest.approx(exact, rel=1e-4)
        assert (np.diff(found) < 0).all()


def one_point(cloud):
    jitter = 1 + 1e-12 * np.arange(cloud.particles)  # so that no two are quite the same
    return replace(cloud, parameters=cloud.parameters[:, :1] * jitter)


def astray(cloud):
    return replace(cloud, ends=cloud.ends - 6e5)


def not_finite(cloud):
    return cloud.reweighted(np.full(cloud.particles, np.nan))


@pytest.mark.parametrize("damage", [one_point, astray, not_finite])
def test_a_member_that_collapses_is_refitted_the_same_way_every_time(damage, monkeypatch):
    model, update = Auto(unit="percent", seed=1, particles=128), TunedVariant.update
    start = model.fit(RETURNS[:50])
    sound, _ = start.update(RETURNS[50:])

    def damaged(variant, cloud, likelihood, streams, on_stage):
        result = update(variant, cloud, likelihood, streams, on_stage)
        hit = len(likelihood) == 55 and streams.seed == model._seeded[1].seed
        return replace(result, cloud=damage(result.cloud)) if hit else result

    monkeypatch.setattr(TunedVariant, "update", damaged)
    fit, scores = start.update(RETURNS[50:])
    assert [member.recoveries for member in fit.members.values()] == [0, 1, 0]
    assert (fit.health().recoveries, fit.health().collapsed) == (1, False)
    assert scores == start.update(RETURNS[50:])[1]
    risk, right = fit.predictive().risk(), sound.predictive().risk()
    assert abs(risk.var - right.var) < 4.5 * np.hypot(risk.standard_error, right.standard_error)
    assert fit.log_evidence == pytest.approx(sound.log_evidence, abs=1)


@pytest.mark.parametrize("damage", [one_point, astray])
def test_health_sees_a_collapse_that_the_weights_hide(damage):
    model = Auto(unit="percent", seed=1, particles=128)
    fit = model.fit(RETURNS)
    slow = fit.members["slow"]
    slow._cloud = damage(slow._cloud)
    assert slow._cloud.diversity > 60
    assert (fit.health().collapsed, fit.health().diversity) == (True, 1)
    assert "collapsed_cloud" in {warning.code for warning in fit.warnings()}

    stored = snapshots.take(fit)  # as a release with no safety net would have kept it
    head = {name: array for name, array in stored.head.items() if "recoveries" not in name}
    with pytest.raises(snapshots.MismatchError, match="collapsed"):
        snapshots.restore(model, replace(stored, head=head), Observations(RETURNS))


def test_without_tempering_a_collapse_is_reported_and_left(monkeypatch):
    model = SV(unit="percent", seed=1, sampler=Sampler(particles=64, tempering=False))
    start, renew = model.fit(RETURNS), TunedVariant.renew
    monkeypatch.setattr(TunedVariant, "renew", lambda *given: astray(renew(*given)))
    fit, _ = start.update(0.5)
    assert not fit.recoveries
    assert "collapsed_cloud" in {warning.code for warning in fit.warnings()}
