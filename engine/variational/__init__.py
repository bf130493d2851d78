"""Approximations to a posterior. They steer proposals, and never enter an answer."""
