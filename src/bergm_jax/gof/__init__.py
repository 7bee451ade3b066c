"""Counting a network's structure."""
