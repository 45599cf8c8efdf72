import errno
import fcntl
import importlib
import logging
import os
import pkgutil
import subprocess
import sys
import uuid
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core.compiler import CompileResult
from numba.core.dispatcher import Dispatcher

import bidsapp
from bidsapp import precompile
from bidsapp.jit import cache as cache_module
from bidsapp.jit import compiler, folders, guard, processors
from bidsapp.jit.fingerprint import fingerprint
from bidsapp.jit.processors import LEVELS, Target

SOURCES = {
    "constants": """
from collections import namedtuple
import numpy as np
GAIN = 2.0
TABLE = np.array([0.0, 1.0])
Pair = namedtuple("Pair", "left right")
""",
    "inner": """
from bidsapp.jit import kernel
from .constants import GAIN, TABLE

@kernel()
def scale(x, offset=0.0):
    return GAIN * x * TABLE[1] + offset
""",
    "outer": """
from bidsapp.jit import kernel
from . import constants
from .inner import scale

@kernel()
def answer(x):
    return scale(x) + 1

@kernel()
def left(pair):
    return pair.left

@kernel()
def through_module(x):
    return constants.GAIN * x

@kernel(fastmath=True)
def careless(x):
    return is_missing(x)

@kernel()
def is_missing(x):
    return x != x
""",
}


class Package:
    """Kernels in several files, which can be edited and imported afresh."""

    def __init__(self, parent):
        self.folder = parent / f"sample_{uuid.uuid4().hex}"
        self.folder.mkdir()
        for name, text in SOURCES.items():
            (self.folder / f"{name}.py").write_text(text)

    def edit(self, name, old, new):
        path = self.folder / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))

    def load(self):
        for name in [name for name in sys.modules if name.startswith(self.folder.name)]:
            del sys.modules[name]
        importlib.invalidate_caches()
        return importlib.import_module(f"{self.folder.name}.outer")

    def answer(self):
        """Return the result for 3, and whether it came from the cache."""
        kernel = self.load().answer
        return kernel(3.0), bool(kernel.stats.cache_hits)

    def start_job(self, prelude="", **variables):
        code = (
            f"{prelude}\nfrom {self.folder.name}.outer import answer\n"
            "print(answer(3.0), 'loaded' if answer.stats.cache_hits else 'compiled')"
        )
        path = os.pathsep.join([str(self.folder.parent), str(Path(bidsapp.__file__).parents[1])])
        environment = os.environ | {"PYTHONPATH": path} | variables
        return subprocess.Popen(
            [sys.executable, "-B", "-c", code], env=environment, stdout=subprocess.PIPE, text=True
        )

    def run_job(self, prelude="", **variables):
        return self.start_job(prelude, **variables).communicate()[0].strip()


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    folders.private_folder.cache_clear()
    yield tmp_path / "cache" / f"boldyn-kernels-{os.geteuid()}"
    folders.private_folder.cache_clear()


@pytest.fixture
def package(tmp_path, monkeypatch, cache):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    return Package(tmp_path)


def test_a_kernel_compiles_once_and_importing_writes_nothing(package, cache):
    package.load()
    assert not cache.parent.exists()
    assert package.answer() == (7, False)
    assert package.answer() == (7, True)
    assert [path.suffix for path in cache.iterdir()] == [".kernel"] * 2


@pytest.mark.parametrize(
    ("file", "old", "new", "expected"),
    [
        ("inner", "GAIN * x", "GAIN * x * x", 19),
        ("inner", "offset=0.0", "offset=5.0", 12),
        ("inner", "@kernel()", "@kernel(fastmath=True)", 7),
        ("constants", "GAIN = 2.0", "GAIN = 3.0", 10),
        ("constants", "[0.0, 1.0]", "[0.0, 2.0]", 13),
    ],
)
def test_a_change_in_another_file_is_seen(package, file, old, new, expected):
    package.answer()
    package.edit(file, old, new)
    assert package.answer() == (expected, False)


def test_an_unrelated_change_keeps_the_cache(package):
    package.answer()
    package.edit("constants", "GAIN =", "OTHER = 1\nGAIN =")
    package.edit("inner", "@kernel", "# A comment.\n@kernel")
    assert package.answer() == (7, True)


def test_reordered_fields_of_an_argument_are_seen(package):
    module = package.load()
    assert module.left(module.constants.Pair(left=1.0, right=2.0)) == 1
    package.edit("constants", "left right", "right left")
    module = package.load()
    assert module.left(module.constants.Pair(left=1.0, right=2.0)) == 1


def test_what_cannot_be_followed_is_not_cached(package, cache):
    assert package.load().through_module(1.0) == 2
    package.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    assert package.load().through_module(1.0) == 3
    assert not cache.exists()


def test_a_callee_does_not_inherit_fastmath_from_its_first_caller(package):
    module = package.load()
    module.careless(1.0)
    assert module.is_missing(np.nan)


def test_every_kernel_of_the_product_can_be_cached():
    names = [found.name for found in pkgutil.walk_packages(bidsapp.__path__, "bidsapp.")]
    modules = [importlib.import_module(name) for name in names if "__main__" not in name]
    values = [value for module in modules for value in vars(module).values()]
    kernels = {value for value in values if isinstance(value, Dispatcher)}
    assert len({fingerprint(kernel, []) for kernel in kernels}) == len(kernels) > 20


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: b"",
        lambda content: content[: len(content) // 2],
        lambda content: content[:500] + bytes([content[500] ^ 1]) + content[501:],
    ],
    ids=["empty", "truncated", "one bit"],
)
def test_a_damaged_file_is_replaced(package, cache, damage):
    package.answer()
    for path in cache.iterdir():
        path.write_bytes(damage(path.read_bytes()))
    assert package.answer() == (7, False)
    assert package.answer() == (7, True)


def test_a_file_that_others_could_have_written_is_not_run(package, cache):
    package.answer()
    for path in cache.iterdir():
        path.chmod(0o666)
    assert package.answer() == (7, False)
    assert package.answer() == (7, True)


def test_a_disk_that_fills_leaves_no_partial_file(package, cache):
    limit = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1000, 1000))"
    assert package.run_job(limit) == "7.0 compiled"
    assert not list(cache.iterdir())


def test_a_cache_that_is_deleted_midway_stops_nothing(package, cache):
    folders.private_folder().rmdir()
    assert package.answer() == (7, False)


def test_of_jobs_that_start_together_one_compiles(package):
    jobs = [package.start_job() for _ in range(4)]
    said = sorted(job.communicate()[0].strip() for job in jobs)
    assert said == ["7.0 compiled"] + ["7.0 loaded"] * 3


def test_a_hung_job_is_not_waited_for_forever(package, cache, monkeypatch):
    package.answer()
    (file,) = cache.glob("*answer*")
    file.unlink()
    monkeypatch.setattr(folders, "_PATIENCE_SECONDS", 0.1)
    with folders.turn_to_write(file):
        assert package.answer() == (7, False)


def test_a_file_system_without_locks_still_caches(package, monkeypatch):
    def refuse(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert [package.answer(), package.answer()] == [(7, False), (7, True)]


def changed(*arguments, **keywords):
    raise AttributeError("changed in a later numba")


@pytest.fixture
def own_guard(monkeypatch, caplog):
    """Keep the failures of a test from the others, and return a count of its warnings."""
    monkeypatch.setattr(guard, "_failures", [])
    monkeypatch.setattr(guard, "_logger", logging.getLogger("test_guard"))
    return lambda: sum(record.levelno == logging.WARNING for record in caplog.records)


@pytest.mark.parametrize(
    ("owner", "name", "stored"),
    [
        pytest.param(cache_module.KernelCache, "__init__", False, id="decorating"),
        pytest.param(cache_module, "fingerprint", False, id="naming"),
        pytest.param(CompileResult, "_rebuild", True, id="loading"),
        pytest.param(CompileResult, "_reduce", False, id="saving"),
        pytest.param(compiler._Library, "__init__", False, id="starting to compile"),
        pytest.param(compiler._Library, "_optimize_final_module", False, id="optimising"),
    ],
)
def test_a_change_in_numba_costs_only_the_cache(
    package, cache, monkeypatch, own_guard, owner, name, stored
):
    if stored:
        package.answer()
    monkeypatch.setattr(owner, name, changed)
    assert package.answer() == (7, False)
    assert own_guard() == 1
    assert bool(list(cache.glob("*"))) == stored


def test_a_private_name_that_numba_drops_costs_only_the_cache(package):
    drop = "import numba.core.types.containers as m; del m.BaseNamedTuple"
    assert package.run_job(drop) == "7.0 compiled"


def test_a_fault_in_a_kernel_is_raised_and_keeps_the_cache(package, own_guard):
    with pytest.raises(numba.TypingError):
        package.load().left(1.0)
    assert [package.answer(), package.answer()] == [(7, False), (7, True)]
    assert own_guard() == 0


def test_two_processors_share_a_folder_but_no_code(package):
    package.answer()
    assert package.run_job(NUMBA_CPU_NAME="generic") == "7.0 compiled"
    assert package.answer() == (7, True)


def test_without_any_folder_kernels_still_run(package, monkeypatch):
    monkeypatch.setattr(folders, "_parents", lambda: [package.folder / "inner.py"])
    assert [package.answer(), package.answer()] == [(7, False), (7, False)]


@pytest.mark.parametrize("fault", ["a file", "a link", "open to all", "another user's"])
def test_an_unsafe_folder_is_passed_over(cache, tmp_path, monkeypatch, fault):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "next"))
    cache.parent.mkdir()
    if fault == "a file":
        cache.touch()
    elif fault == "a link":
        cache.symlink_to(tmp_path)
    elif fault == "open to all":
        cache.mkdir()
        cache.chmod(0o777)
    elif os.geteuid() == 0:
        cache.mkdir()
        os.chown(cache, 54321, 54321)
    else:
        pytest.skip("only root can give a folder away")
    assert folders.private_folder() == tmp_path / "next" / cache.name


@pytest.mark.parametrize("home", [None, "", "missing"])
def test_without_a_home_the_temporary_folder_serves(cache, tmp_path, monkeypatch, home):
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.delenv(variable, raising=False)
    if home is not None:
        monkeypatch.setenv("HOME", home and str(tmp_path / home))
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    assert [folders.private_folder()] == list(tmp_path.iterdir())
    assert folders.private_folder().stat().st_mode & 0o777 == 0o700


@pytest.mark.parametrize(
    ("missing", "installed", "expected"),
    [
        (None, LEVELS, "x86-64-v4"),
        (None, ["x86-64-v3"], "x86-64-v3"),
        (None, [], None),
        ("avx512vl", LEVELS, "x86-64-v3"),
        ("avx512f", ["x86-64-v4"], None),
        ("fma", LEVELS, None),
    ],
)
def test_only_a_level_that_the_processor_runs_is_taken(
    tmp_path, monkeypatch, missing, installed, expected
):
    monkeypatch.setattr(processors, "INSTALLED", tmp_path)
    for name in installed:
        (tmp_path / name).mkdir()
    features = ",".join("+-"[name == missing] + name for name in LEVELS["x86-64-v4"])
    level = processors.installed_level(Target("triple", "some", features))
    assert (level and level.name) == expected


def test_kernels_compiled_ahead_load_without_any_writing(package, cache, tmp_path, monkeypatch):
    installed = tmp_path / "installed"
    (installed / "x86-64-v3").mkdir(parents=True)
    for module in (folders, processors):
        monkeypatch.setattr(module, "INSTALLED", installed)
    host = Target(*package.load().answer.targetctx.codegen().magic_tuple())
    if not processors.installed_level(host):
        pytest.skip("this processor is not x86-64 with AVX2")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    call = (f"{package.folder.name}.outer", "answer", (numba.float64,))
    precompile.install([call], "x86-64-v3", installed)

    assert package.answer() == (7, True)
    assert not cache.exists()
    assert package.load().answer(3) == 7  # other types are compiled as usual
    package.edit("constants", "GAIN = 2.0", "GAIN = 3.0")
    assert package.answer() == (10, False)
    assert len(list(installed.glob("*/*"))) == 2


def test_a_particle_filter_gives_the_same_numbers_compiled_and_loaded(package):
    fit = """
import numpy as np
from bidsapp.connectivity import fit_connectivity
series = np.random.default_rng(0).standard_normal((300, 4))
print(fit_connectivity(series, estimator="bootstrap", n_repetitions=4).mean.sum())
"""
    first, second = (package.run_job(fit).split() for _ in range(2))
    assert (first[-1], second[-1]) == ("compiled", "loaded")
    assert first[0] == second[0]
