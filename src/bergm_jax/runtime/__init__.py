"""A run's progress, limits, checkpoint and file container."""
