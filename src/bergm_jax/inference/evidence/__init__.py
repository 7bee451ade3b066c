"""The estimators of the evidence."""
