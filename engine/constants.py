"""Limits and defaults that the engine and the service must agree on."""

SERVED_LEVEL = 0.99  # of the VaR and ES that are stored with every row
LONGEST_HORIZON = 250
LARGEST_SEED = 2**63 - 1
MOST_MEMBERS = 10  # of an ensemble
FORGETTING = 0.98  # of an ensemble's past scores, a row
AUTO_PARTICLES = 512
AUTO_RECIPE = 2  # for a new model of one series
