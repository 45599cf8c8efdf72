"""Benchmarks of the group level; docs/evidence/group.md holds their tables."""
