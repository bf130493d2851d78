"""How log-volatility processes and other parameters make up a model of returns."""
