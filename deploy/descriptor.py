"""Write the Boutiques descriptor, made from the declared options."""

import argparse
import json
from pathlib import Path
from typing import Any

from bidsapp import __version__
from bidsapp.cli.parser import build_parser
from bidsapp.core import errors
from bidsapp.core.option import Option
from bidsapp.core.settings import OPTIONS

# The names that the BIDS execution specification gives to these inputs.
_IDS = {
    "bids_dir": "InputDataset",
    "output_dir": "OutputLocation",
    "analysis_level": "AnalysisLevel",
    "participant_label": "SubjectLabel",
    "version": "ToolVersion",
}
# argparse's own two.
_BUILT_IN = (
    Option("--help", "show this help message and exit", "", type=bool),
    Option("--version", "show program's version number and exit", "", type=bool),
)


def describe(image: str | None = None) -> dict[str, Any]:
    """Return the descriptor; with `image`, of the command inside that Docker image."""
    parser = build_parser()
    # Positionals go first, where no list of values can swallow them.
    options = sorted((*_BUILT_IN, *OPTIONS), key=lambda option: not option.is_positional)
    inputs = [_input(option) for option in options]
    descriptor = {
        "name": parser.prog,
        "tool-version": __version__,
        "schema-version": "0.5",
        "description": parser.description,
        "command-line": " ".join([parser.prog, *(each["value-key"] for each in inputs)]),
        "inputs": inputs,
        "output-files": [{"id": "Results", "name": "results", "path-template": "[OutputLocation]"}],
        "error-codes": _error_codes(),
        "tags": {"application-type": ["bids"], "domain": ["neuroimaging", "fmri"]},
    }
    if image:
        descriptor["container-image"] = {"type": "docker", "image": image, "entrypoint": True}
    return descriptor


def _input(option: Option) -> dict[str, Any]:
    name = option.flag.removeprefix("--").replace("-", "_")
    key = _IDS.get(name, name.title().replace("_", ""))
    is_counted = isinstance(option.nargs, int)
    facts = {
        "id": key,
        "name": name.replace("_", " "),
        "description": option.help,
        "type": _type(option),
        "value-key": f"[{key}]",
        "optional": not option.is_positional,
        "command-line-flag": None if option.is_positional else option.flag,
        "integer": (option.type is int and option.takes_value) or None,
        "value-choices": option.choices and list(option.choices),
        "minimum": option.least if option.above is None else option.above,
        "exclusive-minimum": (option.above is not None) or None,
        "maximum": option.below,
        "exclusive-maximum": (option.below is not None) or None,
        "list": option.is_list or None,
        "list-separator": f" {option.flag} " if option.repeated else None,
        "min-list-entries": option.nargs if is_counted else None,
        "max-list-entries": option.nargs if is_counted else None,
    }
    return {fact: value for fact, value in facts.items() if value is not None}


def _type(option: Option) -> str:
    if not option.takes_value:
        return "Flag"
    if option.type in (int, float):
        return "Number"
    return "File" if option.type is Path and option.name != "output_dir" else "String"


def _error_codes() -> list[dict[str, Any]]:
    kinds = [kind for kind in vars(errors).values() if isinstance(kind, type)]
    return [
        {"code": kind.exit_code, "description": kind.__doc__}
        for kind in kinds
        if "exit_code" in vars(kind)
    ]


if __name__ == "__main__":
    command = argparse.ArgumentParser(prog="python -m deploy.descriptor", description=__doc__)
    command.add_argument("file", type=Path)
    command.add_argument("--image", help="the Docker image to run in (none: the installed boldyn)")
    arguments = command.parse_args()
    arguments.file.write_text(json.dumps(describe(arguments.image), indent=2) + "\n")
