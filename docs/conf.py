"""Sphinx's settings. The tables of options and outputs are made here, from their declarations."""

from itertools import groupby
from pathlib import Path

from bidsapp import __version__
from bidsapp.core.option import Option
from bidsapp.core.settings import OPTIONS
from bidsapp.derivatives.schema.reference import render_reference

project = "boldyn"
release = __version__
html_title = f"boldyn {release}"
html_theme = "furo"
html_show_copyright = False
html_show_sourcelink = False
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["generated"]
myst_heading_anchors = 3
myst_enable_extensions = ["deflist"]
highlight_language = "none"
smartquotes = False  # it would turn the two hyphens of a flag into a dash
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True


def describe_option(option: Option) -> str:
    """Return one option as an entry of a definition list."""
    values = option.metavar or ("{" + ",".join(map(str, option.choices or ())) + "}").strip("{}")
    values = " ".join(values) if isinstance(values, tuple) else values
    usage = ", ".join(option.flags)
    if option.takes_value and not option.is_positional:
        usage += f" {values}{'…' if option.is_list and option.nargs is None else ''}"
    facts = [f"{option.text[0].upper()}{option.text[1:]}."]
    facts += [f"Default: {option.default_text}."] if option.default_text else []
    facts += [f"{option.level.capitalize()} level only."] if option.level != "both" else []
    text = " ".join(facts).replace("<", r"\<").replace("_", r"\_")
    return f"`{usage}`\n: {text}"


def render_options() -> str:
    """Return a section for each heading of `boldyn --help`."""
    blocks = []
    for section, options in groupby(OPTIONS, lambda option: option.section):
        blocks += [f"## {section.capitalize()}", *map(describe_option, options)]
    return "\n\n".join(blocks) + "\n"


_GENERATED = Path(__file__).with_name("generated")
_GENERATED.mkdir(exist_ok=True)
(_GENERATED / "options.md").write_text(render_options(), "utf-8")
(_GENERATED / "outputs.md").write_text(render_reference(), "utf-8")
