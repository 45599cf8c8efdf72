"""Measurements of `--preprocess`."""
