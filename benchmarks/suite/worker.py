"""One engine in a process of its own, so that it can be timed from its start and stopped.

Every duration is read from `time.perf_counter`, and the wait for an answer polls it.
"""

import importlib
import json
import os
import select
import subprocess
import sys
import time
import traceback
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .data import with_numbers
from .hard import AUXILIARY, PLAIN

POLL_SECONDS = 0.1


class Overran(Exception):
    """The run gave no answer within its cap, and the worker was stopped."""


class Failed(Exception):
    """The engine raised an error, or its process died."""


@dataclass
class Run:
    draws: dict
    sampling: float  # seconds of warm-up and sampling
    total: float  # seconds from the declaration to the posterior
    since_start: float  # seconds from the start of the process to the posterior
    notes: dict  # the engine's divergences and kinds of warning


class Worker:
    def __init__(self, engine, folder, env=None):
        self.folder, self.started = Path(folder), time.perf_counter()
        self.process = subprocess.Popen(
            [sys.executable, "-m", __name__, engine],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=env,
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()

    @property
    def alive(self):
        return self.process.poll() is None

    def stop(self):
        if not self.process.stdout.closed:
            self.process.kill()
            self.process.communicate()

    def run(self, name, seed, cap, form=PLAIN):
        """Fit the model whose data are in ``folder/name.npz``, or raise `Overran` or `Failed`."""
        request = json.dumps([str(self.folder), name, seed, form])
        print(request, file=self.process.stdin, flush=True)
        deadline = time.perf_counter() + cap
        while not select.select([self.process.stdout], [], [], POLL_SECONDS)[0]:
            if time.perf_counter() > deadline:
                self.stop()
                raise Overran
        line, since_start = self.process.stdout.readline(), time.perf_counter() - self.started
        if not line:
            self.stop()
            raise Failed(f"the process ended with status {self.process.returncode}")
        answer = json.loads(line)
        if "error" in answer:
            raise Failed(answer["error"])
        with np.load(self.folder / "draws.npz") as draws:
            return Run(dict(draws), since_start=since_start - answer.pop("saving"), **answer)


def save_data(folder, name, data):
    np.savez(Path(folder) / f"{name}.npz", **data)


def answer(engine, folder, name, seed, form):
    module = importlib.import_module(f"benchmarks.suite.with_{engine}")
    if hasattr(module, "prepare"):
        module.prepare(name)
    with np.load(Path(folder) / f"{name}.npz") as file:
        data = with_numbers(file)
    start = time.perf_counter()
    draws, sampling, notes = module.run(name, data, seed, form)
    finish = time.perf_counter()
    judged = {key: values for key, values in draws.items() if not key.startswith(AUXILIARY)}
    np.savez(Path(folder) / "draws.npz", **judged)
    saving = time.perf_counter() - finish
    return {"sampling": sampling, "total": finish - start, "saving": saving, "notes": notes}


def serve(engine):
    # Compiled code may print too, so the answers get a descriptor of their own.
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)
    warnings.simplefilter("ignore")
    for line in sys.stdin:
        try:
            result = answer(engine, *json.loads(line))
        except Exception as error:
            result = {"error": traceback.format_exception_only(error)[0].splitlines()[0]}
        print(json.dumps(result), file=answers, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
