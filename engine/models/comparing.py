"""Compares fits, as the library presents it."""

from collections.abc import Mapping, Sequence

import numpy as np

from tempervol.engine.errors import require
from tempervol.engine.evaluation.comparison import Comparison, Entrant, rank
from tempervol.engine.evaluation.scores import Score
from tempervol.engine.models.fit import Fit


def compare(fits: Mapping[str, Fit | tuple[Fit, Sequence[Score]]]) -> Comparison:
    """Rank fits to the same returns by their evidence. Give each by name, with its scores as
    `update` returns them if their forecasts are to be compared too."""
    require(fits, "there are no fits to compare")
    pairs = {name: (each, ()) if isinstance(each, Fit) else each for name, each in fits.items()}
    return rank([_entrant(name, *pair) for name, pair in pairs.items()])


def _entrant(name: str, fit: Fit, scores: Sequence[Score]) -> Entrant:
    require(fit.t, f"{name} has no returns to be compared on")
    data, log_scores = fit._data, np.full(fit.t, np.nan)
    for score in scores:
        require(score.t <= fit.t, f"{name} has {fit.t} rows, but a score for t={score.t}")
        if score.forecast and score.log_predictive is not None:
            log_scores[score.t - 1] = score.log_predictive
    series = fit.model.series_names if data.returns.ndim > 1 else ()
    returns = data.returns * (fit.model.scale or 1)
    times = None if data.times is None else list(data.times)
    return Entrant(name, fit.model.unit, series, returns, times, fit.log_evidence, log_scores)
