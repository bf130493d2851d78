"""The short way through an update gives what the general one does."""

from functools import partial

import numpy as np
import pytest

from tempervol.engine import SV, Sampler, snapshots
from tempervol.engine.samplers import ordinary_row

_SV = partial(SV, unit="percent", seed=3, sampler=Sampler(particles=200))
MODELS = {
    "basic": _SV(),
    "full": _SV(mean="constant", errors="skew_t", leverage=True, baseline="asymmetric"),
    "measured": _SV(leverage=True, measure="realized_variance"),
}


@pytest.mark.parametrize("name", MODELS)
def test_it_makes_the_same_draws_as_data_tempering(name, monkeypatch):
    rng = np.random.default_rng(0)
    returns, model = rng.standard_t(5, 90), MODELS[name]
    returns[[7, 40, 41, 47]], returns[70] = np.nan, -25
    measures = rng.lognormal(size=90) if model.measure else None
    outcomes, absorb = [], ordinary_row.absorb

    def recorded(*arguments):
        outcomes.append(absorb(*arguments))
        return outcomes[-1]

    monkeypatch.setattr(ordinary_row, "absorb", recorded)
    quick, quick_scores = model.start().update(returns, measurements=measures)
    assert 0 < outcomes.count(None) < len(outcomes) / 2

    monkeypatch.setattr(ordinary_row, "suits", lambda *_: False)
    general, general_scores = model.start().update(returns, measurements=measures)
    assert quick_scores == general_scores
    for key, array in snapshots.take(general).head.items():
        np.testing.assert_array_equal(snapshots.take(quick).head[key], array)
