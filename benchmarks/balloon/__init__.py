"""Benchmarks of the balloon model; docs/methods/balloon.md shows their results."""
