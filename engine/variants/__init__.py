"""The samplers: which targets to pass through, and which moves to make at each."""
