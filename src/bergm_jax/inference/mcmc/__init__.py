"""Sampling a density that can be evaluated."""
