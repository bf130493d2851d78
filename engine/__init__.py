"""Bayesian stochastic volatility by data-tempered SMC with particle Gibbs moves.

    fit = SV(unit="percent", seed=1).fit(history)
    fit, scores = fit.update(-0.31)
    fit.predictive().risk(0.99).var

The names below are the public surface. The submodules are internal, and may change.
"""

from tempervol.engine.ensemble import Auto, Ensemble
from tempervol.engine.errors import InvalidInputError, TooLittleDataError
from tempervol.engine.kernels.threads import set_threads
from tempervol.engine.models.prior import Prior
from tempervol.engine.panel import FactorSV
from tempervol.engine.risk.diagnostics import diagnose
from tempervol.engine.series import SV
from tempervol.engine.switching import SwitchingSV
from tempervol.engine.variants.settings import Sampler

__all__ = [
    "SV",
    "Auto",
    "Ensemble",
    "FactorSV",
    "InvalidInputError",
    "Prior",
    "Sampler",
    "SwitchingSV",
    "TooLittleDataError",
    "diagnose",
    "set_threads",
]
