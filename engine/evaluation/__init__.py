"""Judges forecasts: scores, backtests, comparisons, diagnostics and warnings."""
