"""Gaussians, optimising, weights and diagnostics."""
