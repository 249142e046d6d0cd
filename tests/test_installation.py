"""The first run says that it compiles, later ones do not, and no fault of the cache stops one."""

import ctypes
import os
import subprocess
import sys
import tomllib
import types
from pathlib import Path

import numba
import pytest

from bayesmc import jit, jit_cache
from bayesmc.codegen.engine import library_module
from tests.faults import room_for

NOTICE = "compiling sampler loops"
PROGRAM = """
import gc
import numpy as np
from bayesmc.results.diagnostics import ess_mean

print(ess_mean(np.random.default_rng(0).normal(size=(4, 500))))
assert gc.isenabled()  # it is paused while compiling
"""
# Permissions do not bind root, so writing is refused where Numba tests for it.
READ_ONLY = """
import tempfile

def refuse(*args, **kwargs):
    raise PermissionError("read-only file system")

tempfile.TemporaryFile = refuse
"""


def run(program, cache):
    env = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    done = subprocess.run([sys.executable, "-c", program], env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert 1000 < float(done.stdout) < 4000
    return done.stderr


def test_only_a_run_with_no_sound_cache_compiles_and_says_so(tmp_path):
    assert run(PROGRAM, tmp_path).count(NOTICE) == 1
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(b"")  # as after a power cut
    assert run(PROGRAM, tmp_path).count(NOTICE) == 1
    assert run(PROGRAM, tmp_path) == ""


def test_it_runs_with_nowhere_to_keep_a_cache(tmp_path):
    assert NOTICE in run(READ_ONLY + PROGRAM, tmp_path)
    assert not list(tmp_path.rglob("*.nb?"))


def double(x):
    return 2 * x


@pytest.fixture
def compilations(tmp_path, monkeypatch):
    """Use `double` as a new process would, and count the signatures that are not in the cache."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def count():
        function, other = (types.FunctionType(double.__code__, globals()) for _ in range(2))
        other.__qualname__ = "callback"
        function, callback = jit.compiled(function), jit.compiled_callback("int64(int64)")(other)
        assert (function(2), function(0.25), callback.ctypes(3)) == (4, 0.5, 6)
        return function.stats.cache_misses.total() + 1 - callback.cache_hits

    return count


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("files", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", [flipped, lambda b: b[:-100], lambda b: bytes(len(b))])
def test_any_damage_to_an_index_or_to_code_is_noticed(tmp_path, compilations, files, damage):
    assert compilations() == 3
    for file in tmp_path.rglob(files):
        file.write_bytes(damage(file.read_bytes()))
    assert (compilations(), compilations()) == (3, 0)


def test_the_code_of_another_signature_is_not_run(tmp_path, compilations):
    compilations()
    first, second = tmp_path.rglob("*double*.nbc")
    first.write_bytes(second.read_bytes())
    assert (compilations(), compilations()) == (1, 0)


def test_a_full_disk_only_leaves_the_cache_empty(tmp_path, compilations):
    with room_for(1000):
        assert compilations() == 3
    assert not [file for file in tmp_path.rglob("*") if file.is_file() and file.suffix != ".nbi"]


def test_a_library_is_loaded_from_the_cache_unless_that_is_damaged(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    saves, save = [], jit_cache._Files.save
    monkeypatch.setattr(jit_cache._Files, "save", lambda *args: saves.append(save(*args)))

    def answer(number):
        module = library_module(f"define i64 @answer() {{ ret i64 {number} }}")
        return ctypes.CFUNCTYPE(ctypes.c_int64)(module.address("answer"))(), len(saves)

    assert [answer(5), answer(7), answer(5), answer(7)] == [(5, 1), (7, 2), (5, 2), (7, 2)]
    for file in tmp_path.rglob("*.nbc"):
        file.write_bytes(flipped(file.read_bytes()))
    assert [answer(5), answer(5)] == [(5, 3), (5, 3)]


def test_the_lowest_h5py_works_with_numpy_2():
    """`make test-lowest` tries every lower bound, but takes minutes."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
    bounds = dict(requirement.split(">=") for requirement in project["dependencies"])
    assert tuple(map(int, bounds["h5py"].split("."))) >= (3, 11)
