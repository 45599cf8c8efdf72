"""The processor that code is compiled for, and the common levels that it also understands."""

from typing import NamedTuple

from bidsapp.jit.folders import INSTALLED


class Target(NamedTuple):
    """A processor as LLVM names it."""

    triple: str
    name: str
    features: str


# fmt: off
_V3 = {
    "avx", "avx2", "bmi", "bmi2", "cx16", "f16c", "fma", "lzcnt", "movbe", "popcnt", "sahf",
    "sse3", "sse4.1", "sse4.2", "ssse3", "xsave",
}
# fmt: on
_V4 = _V3 | {"avx512bw", "avx512cd", "avx512dq", "avx512f", "avx512vl"}

LEVELS = {"x86-64-v4": _V4, "x86-64-v3": _V3}
"""The instructions that each level needs, the best level first."""

LEVEL_FEATURES = "-prefer-256-bit"
"""Lets LLVM use the whole of a 512-bit register, where a level has them."""


def installed_level(host: Target) -> Target | None:
    """Return the best level that was compiled ahead and that `host` can run."""
    present = {word[1:] for word in host.features.split(",") if word.startswith("+")}
    for name, needed in LEVELS.items():
        if needed <= present and (INSTALLED / name).is_dir():
            return Target(host.triple, name, LEVEL_FEATURES)
    return None
