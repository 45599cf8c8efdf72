"""The public interface, described as JSON.

`python -m tests.compatibility.interface` adds what is new to `interface.json`. Nothing is ever
taken out of that file, and nothing in it changed.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
from pathlib import Path

from bidsapp.cli.parser import build_parser

RELEASED = Path(__file__).with_name("interface.json")
# None stands for the package's `__all__`.
MODULES = {
    **dict.fromkeys(("activity", "balloon", "connectivity", "signals")),
    "cli": ("main",),
    "simulate.balloon": ("CHAIN", "TRIANGLE", "simulate_trial"),
}
# The docs make only these attributes public.
ONLY = {"signals.Design": ("on", "off", "reason", "warnings")}
# Users build these; the other classes are results, whose constructors may change.
BUILT = {
    "activity.LevelModel",
    "balloon.BalloonModel",
    "balloon.Connection",
    "balloon.Input",
    "balloon.Modulator",
    "balloon.PublishedSchedule",
    "signals.Contrast",
    "signals.Events",
}


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "by keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"at {place}"
        need = "required" if parameter.default is parameter.empty else "optional"
        yield f"{name}({parameter.name}) {where}, {need}"


def python_api():
    for package, names in MODULES.items():
        module = importlib.import_module(f"bidsapp.{package}")
        for short in names or module.__all__:
            name, member = f"{package}.{short}", getattr(module, short)
            yield name
            if inspect.isfunction(member) or name in BUILT:
                yield from parameters(name, member)
            if inspect.isclass(member):
                attributes = {*vars(member), *(field.name for field in dataclasses.fields(member))}
                public = (key for key in attributes if key in ONLY.get(name, attributes))
                yield from (f"{name}.{key}" for key in public if not key.startswith("_"))


def flags(parser: argparse.ArgumentParser):
    for action in parser._actions:
        words = {0: "nothing", None: "a value", "?": "a value or none", "+": "values"}
        takes = words.get(action.nargs, f"{action.nargs} values")
        for flag in action.option_strings or [action.dest]:
            yield f"boldyn {flag} takes {takes}"
            if flag == "--lag":  # one value still works anywhere on the line: test_resume.py
                yield f"boldyn {flag} takes a value"
            yield from (f"boldyn {flag} {choice}" for choice in action.choices or ())


def current():
    return {*python_api(), *flags(build_parser())}


def released():
    return set(json.loads(RELEASED.read_text()))


if __name__ == "__main__":
    known = {line.partition("(")[0] for line in released()}
    for line in current() - released():
        if line.endswith("required") and line.partition("(")[0] in known:
            raise SystemExit(f"{line}: a released function cannot gain a required parameter.")
    RELEASED.write_text(json.dumps(sorted(released() | current()), indent=0) + "\n")
