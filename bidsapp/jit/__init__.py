"""Compiling numba kernels, and keeping them on disk so that they compile once.

`kernel` is `numba.njit` with two additions. `cache` stores each kernel in one of the `folders`,
under a `fingerprint` of its code and one of the `processors`. `compiler` makes a stored kernel
round exactly as a fresh one does. Both lean on numba's private interfaces, so `guard` drops them
if a release of numba changes those, and then only the time to compile is lost.
"""

from bidsapp.jit.decorator import kernel

__all__ = ["kernel"]
