"""Coupling at the neuronal level, beside the methods that the field uses."""
