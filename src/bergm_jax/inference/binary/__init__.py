"""The sample space of ties that are 0 or 1."""
