"""Priors with unknowns of their own: numpyro models, and the effects of nodes."""
