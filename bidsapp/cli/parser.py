"""The command line, built from the declared options. Nothing heavy is imported, for --help."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any, NoReturn

from bidsapp import __version__
from bidsapp.core.errors import UnknownLevelError, UsageError
from bidsapp.core.option import Option
from bidsapp.core.settings import LEVELS, OPTIONS, Settings


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message}. See boldyn --help.")

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:  # noqa: ANN401
        words = _bind_lags(sys.argv[1:] if args is None else args)
        return super().parse_known_args([*words], namespace)


def _bind_lags(words: Sequence[str]) -> Iterator[str]:
    """Tie each lag to its flag, so that `--lag 0` may stand before the folders.

    >>> [*_bind_lags(["--lag", "0", "1", "bids"])]
    ['--lag=0', '--lag=1', 'bids']
    """
    binding = False
    for word, following in zip(words, [*words[1:], ""], strict=False):
        if word == "--lag" and following in ("0", "1"):
            binding = True
        else:
            binding = binding and len(word) == 1 and word.isdigit()
            yield f"--lag={word}" if binding else word


def build_parser() -> argparse.ArgumentParser:
    """Return the parser. An option that is not given is None, and Settings has its default."""
    parser = _Parser(
        prog="boldyn",
        usage="boldyn BIDS_DIR OUTPUT_DIR {participant,group} [options]",
        description="Find which regions are active, how they are coupled, and how that changes "
        "with the task. Run the participant level, then the group level.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"boldyn {__version__}")
    for title, options in groupby(OPTIONS, key=lambda option: option.section):
        section = parser.add_argument_group(title)
        for option in options:
            section.add_argument(*option.flags, help=option.help, **_translate(option))
            if option.aliases:
                parser.add_argument(*option.aliases, help=argparse.SUPPRESS, **_translate(option))
    return parser


def _translate(option: Option) -> dict[str, Any]:
    """Return a declaration as the arguments of `add_argument`."""
    if option.is_positional:
        convert = _check_level if option.choices == LEVELS else option.type
        return {"type": convert, "choices": option.choices}
    if not option.takes_value:
        action = "store_true" if option.type is bool else "count"
        return {"dest": option.name, "action": action, "default": option.default}
    if option.nargs:
        count = {"nargs": option.nargs, "const": option.const}
    elif option.repeated:
        count = {"action": "append"}
    else:
        count = {"nargs": "+", "action": "extend"} if option.is_list else {}
    values = {"type": option.type, "choices": option.choices, "metavar": option.metavar}
    return {"dest": option.name, **values, **count}


def _check_level(word: str) -> str:
    if word not in LEVELS:
        raise UnknownLevelError(
            f"The analysis level is {' or '.join(LEVELS)}, not {word!r}. See boldyn --help."
        )
    return word


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Validate parsed arguments."""
    values = {}
    for option in OPTIONS:
        given = getattr(arguments, option.flag if option.is_positional else option.name)
        if given is not None:
            values[option.name] = option.read(given)
    return Settings(**values)
