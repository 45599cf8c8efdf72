"""Simulations with a known truth that only benchmarks and tests use."""
