"""Registers models, takes their rows and keeps them up to date."""
