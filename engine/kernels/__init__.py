"""Compiled loops. Each runs 16 members of the cloud side by side in vector lanes."""
