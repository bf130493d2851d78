"""Where "bring this model up to date" runs."""
