"""Priors, the t as a mixture of normals, and the posterior of factors."""
