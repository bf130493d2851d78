"""Bayesian stochastic volatility by data-tempered SMC with particle Gibbs moves.

    fit = SV(unit="percent", seed=1).fit(history)
    fit, scores = fit.update(-0.31)
    fit.predictive().risk(0.99).var

The names below are the public surface. The submodules are internal, and may change.
"""

from tempervol.engine.distributions.priors import Prior
from tempervol.engine.errors import InvalidInputError, TooLittleDataError
from tempervol.engine.evaluation.diagnostics import diagnose
from tempervol.engine.kernels.threads import set_threads
from tempervol.engine.models.ensemble import Auto, Ensemble
from tempervol.engine.models.panel import FactorSV
from tempervol.engine.models.series import SV
from tempervol.engine.models.switching import SwitchingSV
from tempervol.engine.samplers.settings import Sampler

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
