"""Markov moves that leave a tempered posterior invariant."""
