"""The tables of the manual's page on outputs, as Markdown."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, get_args, get_type_hints

from bidsapp.derivatives.schema import FAMILIES, Family, Result
from bidsapp.derivatives.schema.model import PER_COLUMN
from bidsapp.derivatives.schema.sidecars import Layout, OfRun, Stamp

SHARED = (Stamp, OfRun, Layout)
"""The sidecar keys that results have beside their own."""


def explain_keys(*sidecars: type) -> dict[str, str]:
    """Return the meaning of each key of some sidecar types.

    >>> explain_keys(Layout)["Lag"]
    'Volumes from source to target.'
    """
    meanings = {}
    for sidecar in sidecars:
        for key, hint in get_type_hints(sidecar, include_extras=True).items():
            annotated = hint if hasattr(hint, "__metadata__") else get_args(hint)[0]
            meanings[key] = annotated.__metadata__[0]
    return meanings


def render_reference() -> str:
    """Return a section for each family of results, then one for the shared sidecar keys."""
    blocks = [block for family in FAMILIES for block in _render_family(family)]
    keys = ((f"`{key}`", text) for key, text in explain_keys(*SHARED).items())
    return "\n\n".join([*blocks, "## Sidecars", _render_table(("Key", "Meaning"), keys)]) + "\n"


def _render_family(family: Family) -> Iterator[str]:
    yield f"## {family.title}"
    if family.introduction:
        yield family.introduction
    rows = (
        (_spell_ending(each), each.description, each.units, "yes" if each.pooling else "")
        for each in family.results
    )
    yield _render_table(("Ending", "Content", "Units", "Pooled"), rows)

    columns: dict[str, dict[str, None]] = {}
    for result in (each for each in family.results if each.columns):
        cells = (
            (f"`{name}`", column.description, column.units or "")
            for name, column in result.columns.items()
        )
        heading = "Dataset" if result.extension == ".h5" else "Column"
        table = _render_table((heading, "Meaning", "Units"), cells)
        columns.setdefault(table, {})[_spell_ending(result)] = None
    for table, endings in columns.items():
        yield from (f"In {' and '.join(endings)}:", table)

    shared = explain_keys(*SHARED)
    own = dict.fromkeys(
        (f"`{key}`", text)
        for result in family.results
        for key, text in explain_keys(result.sidecar).items()
        if key not in shared
    )
    if own:
        yield _render_table(("Sidecar key", "Meaning"), own)


def _spell_ending(result: Result[Any]) -> str:
    words = []
    for word in result.pattern.split("_"):
        key, brace, label = word.partition("-{")
        spelled = f"{key}-<{label[0].upper()}>_" if brace else f"{word}_"
        words.append(f"[{spelled}]" if label.endswith("?}") else spelled)
    return f"`{''.join(words).removesuffix('_')}{'' if result.extension else '.nii.gz'}`"


def _render_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = (header, ["---"] * len(header), *rows)
    cells = ([cell.replace("|", r"\|").replace(PER_COLUMN, "") for cell in row] for row in lines)
    return "\n".join(f"| {' | '.join(row)} |" for row in cells)
