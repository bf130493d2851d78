"""Online Bayesian volatility. The public Python surface is `tempervol.engine`."""
