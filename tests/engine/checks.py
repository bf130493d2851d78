"""Statistical checks whose tolerances come from their own Monte Carlo error."""

import numpy as np

LIMIT = 4.5  # standard errors; a sound check of 30 statistics fails once in 5000 seeds


def worst_drift(before, after):
    """The largest z-score among the mean changes of paired statistics, (statistics, replicates)."""
    change = np.asarray(after, float) - before
    change = change[change.any(axis=1)]
    return np.abs(change.mean(axis=1) / change.std(axis=1)).max() * np.sqrt(change.shape[1])


def worst_error(runs, truth, truth_error=0.0):
    """The largest z-score of the average of independent runs, (runs, statistics)."""
    runs = np.asarray(runs)
    error = np.hypot(runs.std(axis=0, ddof=1) / np.sqrt(len(runs)), truth_error)
    return np.abs((runs.mean(axis=0) - truth) / error).max()
