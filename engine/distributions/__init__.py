"""Priors, error laws and the posterior of factors."""
