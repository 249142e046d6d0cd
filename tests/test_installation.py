"""The first run says that it compiles, later ones do not, and no writable folder is needed."""

import os
import subprocess
import sys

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


def test_only_the_first_run_compiles_and_says_so(tmp_path):
    assert run(PROGRAM, tmp_path).count(NOTICE) == 1
    assert run(PROGRAM, tmp_path) == ""


def test_it_runs_with_nowhere_to_keep_a_cache(tmp_path):
    assert NOTICE in run(READ_ONLY + PROGRAM, tmp_path)
    assert not list(tmp_path.rglob("*.nb?"))
