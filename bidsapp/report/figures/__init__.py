"""Figures: arrays and names in, a `Picture` out.

A function under `@picture` builds a matplotlib figure from `layout.panels`, which are sized in
pixels. Labels may stand outside the panels; the picture grows to hold them.
"""

import importlib
import os
import sys
import tempfile
from pathlib import Path


def load_matplotlib(writable: Path) -> None:
    """Import matplotlib, which needs a folder for its list of fonts and may have none.

    A container can lack both a home and a temporary folder, so `writable` then lends one.
    """
    chosen = os.environ.get("MPLCONFIGDIR") or os.environ.get("XDG_CACHE_HOME")
    usual = chosen or os.environ.get("HOME", "")
    if "matplotlib" in sys.modules or (Path(usual).is_dir() and os.access(usual, os.W_OK)):
        return
    before = dict(os.environ)
    with tempfile.TemporaryDirectory(prefix=".fonts-", dir=writable) as folder:
        os.environ["MPLCONFIGDIR"] = folder
        try:
            importlib.import_module("matplotlib.style")
            importlib.import_module("matplotlib.font_manager")
        finally:
            del os.environ["MPLCONFIGDIR"]
            os.environ.update(before)
