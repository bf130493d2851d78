"""The studies of the paper, run again. `make reproduce` rewrites docs/reproduction.md's tables."""
