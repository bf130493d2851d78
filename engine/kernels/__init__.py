"""Compiled loops. Each runs 16 particles of the cloud side by side in vector lanes."""
