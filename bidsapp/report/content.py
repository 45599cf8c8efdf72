"""What a page is made of, and building it so that one failure costs one block."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Literal, NamedTuple, TypeVar

from bidsapp.core.outcome import Failure

MOST_ROWS = 150
"""The rows of a table that a page shows; the stored table has them all."""

T = TypeVar("T")


class Detail(NamedTuple):
    """One line under a finding: what was found, spelled alike in every run, and its numbers."""

    name: str
    numbers: str


@dataclass(frozen=True)
class Finding:
    """A result in plain words, with what a summary over runs needs.

    Attributes
    ----------
    topic, scope
        What was looked for, and with which atlas, contrast or rule. Findings that share both
        are summarised together.
    count
        How many things passed a corrected test; None if nothing was tested.
    details
        The things found, the most important first.
    basis
        The rule or the figures behind `text`, in small print.
    comparable
        Whether the details' names mean the same in another run.
    tone
        `caution` stands out as a warning does; an `aside` that found nothing is only listed.
    minor
        Whether the top of the page folds it away, as a better answer stands there.
    """

    topic: str
    scope: str
    text: str
    count: int | None = None
    details: Sequence[Detail] = ()
    _: KW_ONLY
    basis: str = ""
    comparable: bool = True
    tone: Literal["plain", "caution", "aside"] = "plain"
    minor: bool = False


@dataclass(frozen=True)
class Note:
    """A paragraph; a `problem` says what could not be shown."""

    text: str
    kind: Literal["remark", "problem"] = "remark"


@dataclass(frozen=True)
class Limit:
    """What a method cannot tell. It is shown once, at the top of the page."""

    lead: str
    text: str


class Picture(NamedTuple):
    """A drawing as SVG, with its size in pixels."""

    svg: str
    width: int
    height: int


@dataclass(frozen=True)
class Figure:
    """A picture; `name` follows the run's entities in the name of its file.

    Narrow figures stand two abreast, and one that `leads` starts a row. A diagnostic is `folded`.
    """

    name: str
    title: str
    caption: str
    picture: Picture
    leads: bool = False
    folded: bool = False


@dataclass(frozen=True)
class Link:
    """A table cell that leads elsewhere."""

    text: str
    address: str


Cell = str | float | Link


@dataclass(frozen=True)
class Table:
    """A sortable table, given by columns.

    Attributes
    ----------
    source
        The stored table, which has every row and digit.
    marked
        For each row, whether it stands out.
    edges
        For each row, the (target, source) that a click shows in the edge picker.
    unlisted
        What the picker says of an edge that has no row here.
    """

    title: str
    caption: str
    columns: Mapping[str, Sequence[Cell]]
    source: Path | None = None
    marked: Sequence[bool] = ()
    edges: Sequence[tuple[int, int]] = ()
    unlisted: str = ""
    folded: bool = False

    @property
    def rows(self) -> list[tuple[Cell, ...]]:
        """The cells, row by row."""
        return list(zip(*self.columns.values(), strict=True))


@dataclass(frozen=True)
class Picker:
    """The edge picker, with the data that the page's script draws from."""

    caption: str
    data: Mapping[str, object]


@dataclass(frozen=True)
class Viewer:
    """A volume to browse; `page` is a whole HTML document that needs no other file."""

    title: str
    caption: str
    page: str


Block = Finding | Note | Limit | Figure | Table | Picker | Viewer
Blocks = Iterator[Block]
Parts = Mapping[str, Callable[[T], Iterable[Block]]]
"""The functions that make a section's blocks, by what to call them if they fail."""


@dataclass(frozen=True)
class Section:
    """One analysis of one run or task."""

    title: str
    blocks: Sequence[Block]
    folded: bool


@dataclass(frozen=True)
class Chapter:
    """One run, or one task of the group.

    Attributes
    ----------
    name
        The entities that start its files.
    series
        Its entities without those that tell repeated runs apart.
    failures
        Why results are missing.
    facts
        Its cells in the table of runs.
    combines
        Whether it is no run of its own, but several of the others together.
    """

    name: str
    title: str
    series: str
    sections: Sequence[Section]
    failures: Sequence[str]
    warnings: Sequence[str]
    facts: Mapping[str, Cell]
    combines: bool = False

    def blocks(self, kind: type[T]) -> list[T]:
        """Return the blocks of one type, in order."""
        found = (block for section in self.sections for block in section.blocks)
        return [block for block in found if isinstance(block, kind)]

    @property
    def problems(self) -> list[str]:
        """What could not be shown."""
        return [note.text for note in self.blocks(Note) if note.kind == "problem"]


def build_section(title: str, result: T, parts: Parts[T], *, folded: bool = False) -> Section:
    """Make a section's blocks; a part that fails leaves a note in its place."""
    blocks: list[Block] = []
    for name, part in parts.items():
        try:
            blocks.extend(part(result))  # keeps what a part made before it failed
        except Exception as error:  # whatever the cause, the rest of the page is worth having
            blocks.append(Note(f"{title}: {name} could not be shown. {cause(error)}", "problem"))
    return Section(title, blocks, folded)


def set_aside(section: Section) -> Section:
    """Fold a section away, and its findings at the top of the page."""
    blocks = [replace(b, minor=True) if isinstance(b, Finding) else b for b in section.blocks]
    return Section(section.title, blocks, folded=True)


def first_rows(total: int, order: str) -> str:
    """Return the start of a caption for a table that is cut to `MOST_ROWS`, if it is."""
    return f"The {MOST_ROWS} {order} of {total:,}. " if total > MOST_ROWS else ""


def cause(error: Exception) -> str:
    """Return an error as a sentence for the reader."""
    return Failure.of(error).message
