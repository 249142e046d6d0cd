"""The cores and memory that a process may use, and the threads of BLAS."""

import itertools
import math
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import numpy as np
import pytest
import scipy.linalg  # noqa: F401 (it brings a BLAS of its own)
import threadpoolctl

import bayesmc as bm
from bayesmc import cgroups, memory, parallel
from bayesmc.native import blas

GIB = 2**30
V1, V2 = "sys/fs/cgroup/memory", "sys/fs/cgroup"
MACHINES = {
    "no control groups": ({}, math.inf, math.inf),
    "version 2, in a container": (
        {"proc/self/cgroup": "0::/", f"{V2}/memory.max": GIB, f"{V2}/cpu.max": "150000 100000"},
        *(GIB, 1.5),
    ),
    "version 2, with the limits on the job and not its step": (
        {
            "proc/self/cgroup": "0::/slurm/job:7/step",
            f"{V2}/slurm/memory.max": 8 * GIB,
            f"{V2}/slurm/job:7/memory.max": 2 * GIB,
            f"{V2}/slurm/job:7/cpu.max": "50000 100000",
            f"{V2}/slurm/job:7/step/memory.max": "max",
            f"{V2}/slurm/job:7/step/cpu.max": "max 100000",
            f"{V2}/slurm/another/memory.max": GIB,
        },
        *(2 * GIB, 0.5),
    ),
    "version 1, nested": (
        {
            "proc/self/cgroup": "5:memory:/slurm/job\n3:cpu,cpuacct:/users/me\n0::/",
            "proc/self/mountinfo": "1 0 0:1 / /cg/cpu,cpuacct rw - cgroup cgroup rw,cpu,cpuacct",
            f"{V1}/memory.limit_in_bytes": 2**63 - 4096,
            f"{V1}/slurm/job/memory.limit_in_bytes": 3 * GIB,
            "cg/cpu,cpuacct/users/cpu.cfs_quota_us": 150000,
            "cg/cpu,cpuacct/users/cpu.cfs_period_us": 50000,
            "cg/cpu,cpuacct/users/me/cpu.cfs_quota_us": -1,
            "cg/cpu,cpuacct/users/me/cpu.cfs_period_us": 100000,
        },
        *(3 * GIB, 3),
    ),
    "version 1, below the top of a container's mount": (
        {
            "proc/self/cgroup": "5:memory:/docker/abc/task",
            "proc/self/mountinfo": f"1 0 0:1 /docker/abc /{V1} rw shared:9 - cgroup none rw,memory",
            f"{V1}/memory.limit_in_bytes": 4 * GIB,
            f"{V1}/task/memory.limit_in_bytes": GIB,
        },
        *(GIB, math.inf),
    ),
    "version 2, mounted elsewhere": (
        {
            "proc/self/cgroup": "0::/job",
            "proc/self/mountinfo": r"1 0 0:1 / /my\040groups rw - cgroup2 cgroup2 rw",
            "my groups/job/memory.max": GIB,
        },
        *(GIB, math.inf),
    ),
    "files that make no sense": (
        {
            "proc/self/cgroup": "nonsense\n0::/",
            "proc/self/mountinfo": "-\n - cgroup2",
            f"{V2}/memory.max": "",
            f"{V2}/cpu.max": "1000 0",
        },
        *(math.inf, math.inf),
    ),
}


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def lay_out(name):
        for file, content in MACHINES[name][0].items():
            (tmp_path / file).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / file).write_text(f"{content}\n")

    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    parallel._cpu_quota.cache_clear()
    yield lay_out
    parallel._cpu_quota.cache_clear()


@pytest.mark.parametrize("name", MACHINES)
def test_the_tightest_limit_on_the_processs_own_groups_is_found(machine, name):
    machine(name)
    assert (cgroups.memory_limit(), cgroups.cpu_quota()) == MACHINES[name][1:]


def test_threads_and_the_memory_guard_follow_the_limits(machine, monkeypatch):
    machine("version 2, in a container")
    monkeypatch.delenv("BAYESMC_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: range(64), raising=False)
    assert parallel.cores() == 2
    with pytest.raises(bm.InferenceError, match=r"has 1\.0 GiB"):
        memory.require_memory(1.1 * GIB, "It", "")
    monkeypatch.setenv("BAYESMC_THREADS", "5")
    assert parallel.cores() == 5


@pytest.fixture
def blas_threads():
    libraries = threadpoolctl.ThreadpoolController().select(user_api="blas")
    if not libraries.lib_controllers:
        pytest.skip("the threads of this BLAS cannot be set")
    before = {library: library.num_threads for library in libraries.lib_controllers}
    parallel._restore(dict.fromkeys(before, 2))
    yield lambda: {library["num_threads"] for library in libraries.info()}
    parallel._restore(before)


def test_a_blas_with_a_setting_for_each_thread_is_restored_by_each(monkeypatch):
    class Library(threading.local):
        num_threads = 4

        def get_num_threads(self):
            return self.num_threads

        def set_num_threads(self, n):
            self.num_threads = n

    library, holder = Library(), ExitStack()
    monkeypatch.setattr(parallel, "_blas_libraries", lambda scipy_is_loaded: [library])
    with ThreadPoolExecutor(1) as other:
        with parallel.single_threaded_blas():
            other.submit(holder.enter_context, parallel.single_threaded_blas()).result()
        assert (library.num_threads, other.submit(library.get_num_threads).result()) == (4, 1)
        other.submit(holder.close).result()
        assert other.submit(library.get_num_threads).result() == 4


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_blas_has_one_thread_until_the_last_holder_leaves(blas_threads, order):
    blas._address("dgemm")  # as a model that calls it does
    holders = [ExitStack() for _ in range(3)]
    limits = [parallel.single_threaded_blas, blas.one_thread, parallel.single_threaded_blas]
    for holder, limit in zip(holders, limits, strict=True):
        holder.enter_context(limit())
    for i in order:
        assert blas_threads() == {1}
        holders[i].close()
    assert blas_threads() == {2}


def test_overlapping_fits_give_blas_its_threads_back(blas_threads):
    inside, first_ended = [threading.Event(), threading.Event()], threading.Event()

    def fit(k):
        def waiting(x):
            if is_declared and not inside[k].is_set():
                inside[k].set()
                assert (first_ended if k else inside[1]).wait(60) and blas_threads() == {1}
            return x

        @bm.model
        def model(m):
            x = m.prior("x", bm.Normal(0, 1))
            m.observe("y", bm.Normal(bm.external(waiting, x, grad=np.ones_like), 1), 0.0)

        is_declared = False
        declared, is_declared = model(), True
        bm.laplace(declared, seed=1)
        first_ended.set()

    with ThreadPoolExecutor(2) as pool:  # whose threads outlive their fits
        first = pool.submit(fit, 0)
        assert inside[0].wait(60)
        pool.submit(fit, 1).result()
        first.result()
        assert blas_threads() == {2}


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_process_is_not_held_by_its_parents_other_threads(blas_threads):
    with ExitStack() as stack:
        holder = threading.Thread(
            target=lambda: stack.enter_context(parallel.single_threaded_blas())
        )
        holder.start()
        holder.join()
        if not (child := os.fork()):
            os._exit(0 if blas_threads() == {2} else 1)
        assert os.waitpid(child, 0)[1] == 0 and blas_threads() == {1}
