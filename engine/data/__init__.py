"""The rows that a model sees: their units, their checks and their screening."""
