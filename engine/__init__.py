"""Bayesian stochastic volatility by data-tempered SMC with particle Gibbs moves.

    fit = SV(unit="percent", seed=1).fit(history)
    fit, scores = fit.update(-0.31)
    fit.predictive().risk(0.99).var

The names below are the public surface. The submodules are internal, and may change.
"""

from tempervol.engine.distributions.priors import Prior
from tempervol.engine.errors import InvalidInputError, TooLittleDataError
from tempervol.engine.evaluation.backtests import Backtest, backtest
from tempervol.engine.evaluation.comparison import Comparison, Standing
from tempervol.engine.evaluation.diagnostics import Diagnostics, diagnose
from tempervol.engine.evaluation.scores import Outlook, Score, SeriesScore, Surprise, scores_frame
from tempervol.engine.evaluation.statistics import HypothesisTest, TrafficLight
from tempervol.engine.evaluation.warnings import ModelWarning
from tempervol.engine.forecast.joint import Portfolio
from tempervol.engine.forecast.mixture import Mixture, Risk
from tempervol.engine.forecast.portfolios import Contribution
from tempervol.engine.forecast.summaries import Summary
from tempervol.engine.kernels.threads import set_threads
from tempervol.engine.models.auto import Auto
from tempervol.engine.models.auto_panel import AutoPanel, AutoPanelFit
from tempervol.engine.models.comparing import compare
from tempervol.engine.models.display import FitSummary
from tempervol.engine.models.ensemble import Ensemble, EnsembleFit
from tempervol.engine.models.factor import FactorFit, FactorSV
from tempervol.engine.models.fit import Fit, Health, Model
from tempervol.engine.models.series import SeriesFit
from tempervol.engine.models.sv import SV
from tempervol.engine.models.switching import SwitchingFit, SwitchingSV
from tempervol.engine.samplers.settings import Sampler

__all__ = [
    "SV",
    "Auto",
    "AutoPanel",
    "AutoPanelFit",
    "Backtest",
    "Comparison",
    "Contribution",
    "Diagnostics",
    "Ensemble",
    "EnsembleFit",
    "FactorFit",
    "FactorSV",
    "Fit",
    "FitSummary",
    "Health",
    "HypothesisTest",
    "InvalidInputError",
    "Mixture",
    "Model",
    "ModelWarning",
    "Outlook",
    "Portfolio",
    "Prior",
    "Risk",
    "Sampler",
    "Score",
    "SeriesFit",
    "SeriesScore",
    "Standing",
    "Summary",
    "Surprise",
    "SwitchingFit",
    "SwitchingSV",
    "TooLittleDataError",
    "TrafficLight",
    "backtest",
    "compare",
    "diagnose",
    "scores_frame",
    "set_threads",
]
