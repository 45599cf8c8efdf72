"""Compiling numba kernels, and keeping them on disk so that they compile once."""

from bidsapp.jit.decorator import kernel

__all__ = ["kernel"]
