"""Brings the contents of a file into a model."""
