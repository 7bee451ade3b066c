"""Building a likelihood and testing it."""
