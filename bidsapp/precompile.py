"""Compile the kernels into this installation, for the common levels of x86-64 processor.

Every user of the installation, or of an image made from it, then starts without compiling. The
processor that runs this need not have those levels itself.
"""

import argparse
import importlib
import os
import pickle
import platform
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numba.extending import is_jitted

from bidsapp import cli
from bidsapp.jit import folders, guard
from bidsapp.jit.processors import LEVEL_FEATURES, LEVELS
from bidsapp.preprocess.sampling import Volume
from bidsapp.simulate import dataset

Call = tuple[str, str, object]
"""A kernel's module and name, and the types of its arguments."""

# Options of the participant level, and of the group level.
_REHEARSALS = {
    "--estimator rbpf --permutations 2 --save-level --spatial-prior --participant-label 01": "",
    "--estimator kalman --lag 0 --smoothing-fwhm 12 --activity-threshold fdr": "--covariates group",
    "--analyses connectivity --estimator kalman": "--covariates age",
    "--analyses connectivity --estimator bootstrap --repetitions 2 --participant-label 01": "",
    "--analyses balloon --rois Visual Motion --participant-label 01": "",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code."""
    parser = argparse.ArgumentParser(prog="python -m bidsapp.precompile", description=__doc__)
    parser.parse_args(argv)
    if platform.machine() != "x86_64":
        print("Only x86-64 is compiled ahead. Here, kernels compile on first use.")
        return 0
    try:
        folders.INSTALLED.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(dir=folders.INSTALLED)
    except OSError as error:
        parser.error(f"cannot write to {folders.INSTALLED} ({error.strerror}); run it as its owner")
    with scratch:
        calls = _rehearse(Path(scratch.name))
        if not guard.is_trusted():
            print("This numba does not let kernels be kept. They compile at each start.")
            return 0
        for level in LEVELS:
            install(calls, level, folders.INSTALLED)
            print(f"Compiled {len(calls)} kernels into {folders.INSTALLED / level}", flush=True)
    return 0


def _rehearse(scratch: Path) -> list[Call]:
    """Run each analysis on a small dataset, to learn the types that kernels are called with."""
    bids = scratch / "bids"
    dataset.write_dataset(bids, n_subjects=6, n_volumes=100, voxel_mm=10)
    atlas = ["--atlas", str(bids / dataset.ATLAS)]
    for number, (participant, group) in enumerate(_REHEARSALS.items()):
        for level in (["participant", *atlas, *participant.split()], ["group", *group.split()]):
            command = [str(bids), str(scratch / f"out{number}"), *level, "--no-report", "-qq"]
            if code := cli.main(command):
                raise RuntimeError(f"boldyn {' '.join(command)} ended with code {code}")
    # The demo has no head to preprocess, and one call reaches the only kernel of that.
    Volume(np.zeros((2, 2, 2)), np.eye(4)).sample(np.zeros((1, 3)))
    modules = [module for name, module in sys.modules.items() if name.startswith("bidsapp.")]
    values = [value for module in modules for value in vars(module).values()]
    kernels = dict.fromkeys(value for value in values if is_jitted(value))
    return [
        (kernel.py_func.__module__, kernel.py_func.__name__, signature)
        for kernel in kernels
        for signature in kernel.signatures
    ]


def install(calls: Sequence[Call], level: str, folder: Path) -> None:
    """Compile `calls` for a level of processor, without running them, into `folder / level`."""
    with tempfile.TemporaryDirectory() as cache:
        # numba chooses its processor once, as it starts.
        target = {
            "NUMBA_CPU_NAME": level,
            "NUMBA_CPU_FEATURES": LEVEL_FEATURES,
            "NUMBA_CACHE_DIR": cache,
        }
        child = [sys.executable, "-P", "-c", "from bidsapp.precompile import _compile; _compile()"]
        subprocess.run(child, input=pickle.dumps(calls), env=os.environ | target, check=True)
        shutil.rmtree(folder / level, ignore_errors=True)
        (folder / level).mkdir()
        for file in Path(cache).glob("*/*.kernel"):
            shutil.copyfile(file, folder / level / file.name)


def _compile() -> None:
    for module, name, signature in pickle.load(sys.stdin.buffer):
        getattr(importlib.import_module(module), name).compile(signature)


if __name__ == "__main__":
    sys.exit(main())
