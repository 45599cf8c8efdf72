"""The `boldyn` and `boldyn-demo` commands: the only code that knows all the other packages."""

from bidsapp.cli.command import main

__all__ = ["main"]
