"""Turning chapters into one HTML file and a folder of figures."""

import json
from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path

import jinja2
from markupsafe import Markup

from bidsapp import __version__
from bidsapp.core.errors import BoldynError
from bidsapp.derivatives import atomic
from bidsapp.derivatives.formats import plain
from bidsapp.report import summary, wording
from bidsapp.report.content import Chapter, Figure, Limit, Link, Section, Table, cause
from bidsapp.report.methods import Methods, MethodsSource

PAGE_BYTES = 9_500_000
"""Figures that would take a page beyond this are shown from their files instead of embedded."""

_TABLE_CELLS = 100_000  # about 2.5 MB
_FEWEST_ROWS = 5

_FIGURE_ENDING = "_figure.svg"


def write_page(
    path: Path,
    figure_folder: Path,
    heading: str,
    opening: Section,
    chapters: Sequence[Chapter],
    methods: MethodsSource,
) -> list[str]:
    """Write a page and its figures; return what could not be shown or saved."""
    first = Chapter(path.stem, heading, "", [opening], (), (), {})
    problems = [f"{each.name}: {text}" for each in (*chapters, first) for text in each.problems]
    figures = {
        f"{chapter.name}_{figure.name}{_FIGURE_ENDING}": figure
        for chapter in (first, *chapters)
        for figure in chapter.blocks(Figure)
    }
    try:
        _save_figures(figure_folder, figures)
    except (BoldynError, OSError) as error:
        problems.append(f"The figures could not be saved as files. {cause(error)}")
    try:
        text = methods()
    except Exception as error:  # a damaged sidecar must not cost the whole page
        problems.append(f"The methods could not be described. {cause(error)}")
        text = Methods([], [])

    context = {
        "heading": heading,
        "version": __version__,
        "opening": first,
        "chapters": chapters,
        "n_runs": sum(not chapter.combines for chapter in chapters),
        "findings": summary.findings(chapters),
        "warnings": summary.warnings(chapters),
        "limits": list(dict.fromkeys(limit for c in chapters for limit in c.blocks(Limit))),
        "overview": summary.overview(chapters),
        "most_rows": _most_rows(chapters),
        "folder": path.parent,
        "problems": problems,
        "methods": text,
        "figure_folder": figure_folder,
        "figure_ending": _FIGURE_ENDING,
    }
    template = _environment().get_template("page.html")
    room = PAGE_BYTES - len(template.render(context, pictures={}).encode(errors="replace"))
    page = template.render(context, pictures=_embedded(figures, room))
    atomic.write_bytes(path, page.encode(errors="replace"))
    return problems


def _most_rows(chapters: Sequence[Chapter]) -> int:
    """Return the rows to which tables are cut, so that very many runs still fit a page."""
    sizes = [
        (len(table.rows), len(table.columns))
        for chapter in chapters
        for table in chapter.blocks(Table)
    ]
    most = max([_FEWEST_ROWS, *(rows for rows, _ in sizes)])
    while most > _FEWEST_ROWS and sum(min(n, most) * width for n, width in sizes) > _TABLE_CELLS:
        most = most * 3 // 4
    return max(most, _FEWEST_ROWS)


def _save_figures(folder: Path, figures: Mapping[str, Figure]) -> None:
    for stale in folder.glob(f"*{_FIGURE_ENDING}"):
        if stale.name not in figures:
            stale.unlink()
    for name, figure in figures.items():
        atomic.write_text(folder / name, figure.picture.svg)


def _embedded(figures: Mapping[str, Figure], room: int) -> dict[str, Markup]:
    """Return the first figures that fit, by file name."""
    pictures = {}
    for name, figure in figures.items():
        picture = figure.picture.svg
        room -= len(picture.encode())
        if room < 0:
            break
        pictures[name] = Markup(picture)
    return pictures


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("bidsapp.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": wording.number, "script_json": _script_json}
    environment.filters["block_type"] = lambda block: type(block).__name__
    environment.tests["link"] = lambda cell: isinstance(cell, Link)
    environment.globals["asset"] = _asset
    return environment


def _asset(name: str) -> Markup:
    return Markup((resources.files("bidsapp.report") / "templates" / name).read_text("utf-8"))


def _script_json(data: object) -> Markup:
    """Return JSON that cannot end the script element it stands in."""
    return Markup(json.dumps(plain(data), separators=(",", ":")).replace("<", "\\u003c"))
