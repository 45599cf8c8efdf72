"""BIDS file names, taken apart and put together. Inputs and derivatives share this grammar."""

from collections.abc import Mapping


def split_name(name: str) -> tuple[dict[str, str], str, str]:
    """Split a file name into entities, suffix and extension.

    A part that is no `key-value` pair gets an empty value.

    >>> split_name("sub-01_stat-snr_statmap.nii.gz")
    ({'sub': '01', 'stat': 'snr'}, 'statmap', '.nii.gz')
    """
    pairs, _, ending = name.rpartition("_")
    suffix, dot, extension = ending.partition(".")
    return split_entities(pairs), suffix, dot + extension


def split_entities(text: str) -> dict[str, str]:
    """Undo `join_entities`."""
    parts = (pair.partition("-") for pair in text.split("_")) if text else ()
    return {key: value for key, _, value in parts}


def join_entities(entities: Mapping[str, str]) -> str:
    """Spell entities as in a file name, in the order given."""
    return "_".join(f"{key}-{value}" for key, value in entities.items())
