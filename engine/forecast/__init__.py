"""Predictive laws, and the risk of portfolios under them."""
