"""Priors, observation laws and predictive laws."""
