"""Measurements of the test of task responses."""
