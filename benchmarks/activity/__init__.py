"""Benchmarks of the activity maps; docs/evidence/activity.md holds their tables."""
