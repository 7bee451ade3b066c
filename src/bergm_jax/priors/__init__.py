"""Priors of the free parameters."""
