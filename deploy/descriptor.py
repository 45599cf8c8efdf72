"""Write the Boutiques descriptor, made from the command's own parser."""

import argparse
import json
from pathlib import Path
from typing import Any

from bidsapp import __version__
from bidsapp.cli.parser import build_parser
from bidsapp.core import errors

# The names that the BIDS execution specification gives to these inputs.
_IDS = {
    "bids_dir": "InputDataset",
    "output_dir": "OutputLocation",
    "analysis_level": "AnalysisLevel",
    "participant_label": "SubjectLabel",
    "version": "ToolVersion",
}


def describe(image: str | None = None) -> dict[str, Any]:
    """Return the descriptor; with `image`, of the command inside that Docker image."""
    parser = build_parser()
    shown = [action for action in parser._actions if action.help != argparse.SUPPRESS]
    # Positionals go first, where no list of values can swallow them.
    inputs = [_input(action) for action in sorted(shown, key=lambda a: bool(a.option_strings))]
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


def _input(action: argparse.Action) -> dict[str, Any]:
    flag = next((flag for flag in action.option_strings if flag.startswith("--")), None)
    name = (flag or action.dest).removeprefix("--").replace("-", "_")
    key = _IDS.get(name, name.title().replace("_", ""))
    entry = {
        "id": key,
        "name": name.replace("_", " "),
        "description": action.help,
        "type": _type(action),
        "value-key": f"[{key}]",
        "optional": bool(flag),
    }
    if flag:
        entry["command-line-flag"] = flag
    if action.type is int:
        entry["integer"] = True
    if action.choices:
        entry["value-choices"] = list(action.choices)
    if action.nargs == "+":
        entry["list"] = True
    elif isinstance(action, argparse._AppendAction):
        entry |= {"list": True, "list-separator": f" {flag} "}
    return entry


def _type(action: argparse.Action) -> str:
    if action.nargs == 0:
        return "Flag"
    if action.type in (int, float):
        return "Number"
    is_input_path = action.type is Path or action.dest == "derivatives"
    return "File" if is_input_path and action.dest != "output_dir" else "String"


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
