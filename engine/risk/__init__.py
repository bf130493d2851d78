"""Predictive distributions, risk measures, summaries and calibration tests."""
