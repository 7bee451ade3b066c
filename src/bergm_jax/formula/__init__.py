"""R's syntax and values."""
