"""The dealing out of chunks, watched through block functions written in Python."""

import ctypes
import subprocess
import sys
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from bayesmc.graph.storage import aligned_zeros
from bayesmc.native.passes import register_caller
from bayesmc.native.passes.pool import _pool
from bayesmc.native.passes.records import Pool, Worker
from bayesmc.parallel import occupancy

BLOCK_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_int64] * 5)


class Pass:
    """Records who did which block for whom, and with how many others."""

    def __init__(self, blocks, per_chunk=3, shared=True, on_block=lambda: None):
        self.blocks, self.per_chunk, self.shared, self.on_block = (
            blocks,
            per_chunk,
            shared,
            on_block,
        )
        self.done, self.callers, self.threads, self.workers = Counter(), Counter(), set(), []
        self.inside = self.most_inside = 0
        self.lock, self.function = threading.Lock(), BLOCK_FUNCTION(self.do_block)

    def do_block(self, data, name, block, caller, callers):
        with self.lock:
            self.inside += 1
            self.most_inside = max(self.most_inside, self.inside)
        self.on_block()
        with self.lock:
            self.inside -= 1
            self.done[name, block] += 1
            self.callers[callers] += 1
            self.threads.add(threading.get_ident())

    def submit(self, name):
        """How often each block had been done for this caller when its call returned."""
        words, chunks = aligned_zeros(len(Worker.fields)), -(-self.blocks // self.per_chunk)
        code = ctypes.cast(self.function, ctypes.c_void_p).value
        register_caller(words, self)
        group = code if self.shared else words.ctypes.data
        Worker.fill(words, code=code, group=group, scratch=name, blocks=self.blocks, cursor=-1)
        Worker.fill(words, blocks_per_chunk=self.per_chunk, chunks=chunks)
        Worker.fill(words, untaken=chunks, unfinished=chunks)
        self.workers.append(words)
        ctypes.CFUNCTYPE(None, ctypes.c_void_p)(field(words, "dispatcher"))(words.ctypes.data)
        return [self.done[name, block] for block in range(self.blocks)]

    def joined(self):
        return sum(field(words, "cursor") >= 0 for words in self.workers)


def field(words, name):
    return int(words.view(np.int64)[Worker.fields.index(name)])


def within_a_minute():
    """A way to wait for conditions that stops waiting, so that a test fails rather than hangs."""
    deadline = time.monotonic() + 60

    def wait_until(condition):
        while not condition() and time.monotonic() < deadline:
            time.sleep(0.001)

    return wait_until


@pytest.fixture
def turns(request, monkeypatch):
    monkeypatch.setenv("BAYESMC_THREADS", str(request.param))
    # Helpers of an earlier test may still hold turns; they soon give them up.
    within_a_minute()(lambda: not _pool._words.view(np.int64)[Pool.fields.index("working")])
    return request.param


@pytest.mark.parametrize("turns", [1, 2, 5], indirect=True)
def test_each_caller_has_each_block_done_once_before_it_returns(turns):
    rng = np.random.default_rng(turns)
    passes = [Pass(20), Pass(7, per_chunk=1), Pass(11, shared=False), Pass(1)]
    choices = rng.integers(len(passes), size=400)
    with ThreadPoolExecutor(12) as pool:
        counts = list(
            pool.map(lambda name: passes[choices[name]].submit(name), range(len(choices)))
        )
    assert counts == [[1] * passes[choice].blocks for choice in choices]
    assert sum(sum(each.done.values()) for each in passes) == sum(map(len, counts))


@pytest.mark.parametrize("turns", [1, 2], indirect=True)
@pytest.mark.parametrize("shared", [True, False])
def test_callers_share_blocks_and_no_more_threads_work_than_there_are_turns(turns, shared):
    wait_until = within_a_minute()
    loop = Pass(60, shared=shared, on_block=lambda: wait_until(lambda: loop.joined() == 4))
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(loop.submit, range(4))) == [[1] * 60] * 4
    assert loop.most_inside <= turns
    if shared:  # all but the chunks that were under way before everyone had joined
        assert loop.callers[4] >= 4 * (60 - 3 * turns)
    else:
        assert set(loop.callers) == {1}


@pytest.mark.parametrize("turns", [3], indirect=True)
def test_helpers_join_a_lone_caller(turns):
    loop = Pass(2000, on_block=lambda: time.sleep(0.001 * (loop.most_inside < 3)))
    assert loop.submit(0) == [1] * 2000
    assert loop.most_inside == 3


@pytest.mark.parametrize("turns", [2], indirect=True)
def test_helpers_leave_a_core_alone_that_another_of_our_threads_is_using(turns):
    loop, both = Pass(60, on_block=lambda: time.sleep(0.0005)), threading.Barrier(2)

    @occupancy.working_on(loop)
    def work(submits):
        both.wait()
        if submits:
            loop.submit(0)
        both.wait()

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(work, [True, False]))
    assert len(loop.done) == 60
    assert len(loop.threads) == 1


@pytest.mark.parametrize("turns", [1], indirect=True)
@pytest.mark.parametrize(("jobs", "at_once"), [("aaaa", 1), ("aabb", 2), ([None] * 4, 4)])
def test_each_job_brings_its_own_turns(turns, jobs, at_once):
    wait_until, everyone = within_a_minute(), threading.Barrier(4)
    loop = Pass(30, on_block=lambda: wait_until(lambda: loop.most_inside >= at_once))

    def work(name):
        with occupancy.working_on(jobs[name]):
            everyone.wait()
            return loop.submit(name)

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(work, range(4))) == [[1] * 30] * 4
    assert loop.most_inside == at_once


PRELUDE = """
import os, threading, warnings
import numpy as np
from bayesmc import graph as g
from bayesmc.native import Function
os.environ["BAYESMC_THREADS"] = "3"
y, shift = np.linspace(0, 1, 400_001), g.placeholder(())
function = Function([shift], [np.sum(g.log_expit(y + shift))])
def is_right():
    return np.isclose(function([0.5])[0], -np.logaddexp(0, -y - 0.5).sum(), rtol=1e-12)
"""
FORKING = """
def submit_for_ever():
    while True:
        function([0.1])
assert is_right()
for _ in range(4):
    threading.Thread(target=submit_for_ever, daemon=True).start()
warnings.simplefilter("ignore", DeprecationWarning)
for _ in range(10):
    if not os.fork():
        os._exit(0 if is_right() and len(os.listdir("/proc/self/task")) == 3 else 1)
    assert os.wait()[1] == 0
"""
NO_THREADS = """
from bayesmc.native.passes import system
system.start_thread = lambda function, argument: None
assert is_right()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="forking is safe only on Linux")
@pytest.mark.parametrize("script", [FORKING, NO_THREADS], ids=["forking", "no helpers"])
def test_a_process_gets_right_answers_and_exits(script):
    run = subprocess.run([sys.executable, "-c", PRELUDE + script], capture_output=True, timeout=120)
    assert (run.returncode, run.stderr) == (0, b"")
