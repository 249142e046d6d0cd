"""Saved files meet full disks, killed writers, and other programs."""

import errno
import os
import signal
import stat
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray

import bayesmc as bm
from bayesmc import files
from bayesmc.results import hdf5, saving
from bayesmc.results.checkpoint import Checkpoint
from tests.results.examples import groups_fit, weighted_fit

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the faults are made as on Unix")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def run(program, *arguments):
    command = [sys.executable, "-c", program, *map(str, arguments)]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


FULL_DISK = """
import gc, os, sys
import bayesmc as bm
from tests.faults import room_for
from tests.results.examples import groups_fit

fit, path = groups_fit(length=20_000), sys.argv[1]
fit.save(path)
whole = open(path, "rb").read()
for room in (0, 100, 5000, 100_000, len(whole) // 2, len(whole) - 3000, len(whole) - 1):
    try:
        with room_for(room):
            fit.save(path)
    except OSError as error:
        assert error.filename == path
    else:
        sys.exit(f"it was saved in {room} bytes")
    gc.collect()
    assert open(path, "rb").read() == whole and len(os.listdir(os.path.dirname(path))) == 1
fit.save(path)
assert bm.load(path).posterior.identical(fit.posterior)
"""


def test_a_disk_that_fills_at_any_point_raises_and_harms_nothing(path):
    done = run(FULL_DISK, path)
    assert (done.returncode, done.stderr) == (0, "")


def test_hdf5_reads_back_what_the_disk_did_not_take(tmp_path):
    (tmp_path / "file").write_bytes(b"abcdef")
    found = bytearray(8)
    with (
        open(tmp_path / "file", "rb", buffering=0) as unwritable,
        pytest.raises(OSError),
        hdf5.unfailing(unwritable) as stream,
    ):
        stream.seek(4)
        stream.write(b"XYZ")
        stream.seek(1)
        stream.readinto(found)
    assert found == b"bcdXYZ\0\0"


@pytest.mark.parametrize("writes", [1, 4, 20])
def test_ctrl_c_while_saving_leaves_the_old_file(path, monkeypatch, writes):
    groups_fit(length=10).save(path)
    before, counted = path.read_bytes(), []

    def write(file, data):
        counted.append(files.write_all(file, data))
        if len(counted) == writes:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(hdf5, "write_all", write)
    with pytest.raises(KeyboardInterrupt):
        groups_fit().save(path)
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_saving_again_keeps_the_permissions(path, mode):
    path.touch()
    path.chmod(mode)
    os.utime(path, (0, 0))
    with files.atomic_file(path) as file:
        assert stat.S_IMODE(os.stat(file.name).st_mode) == mode  # never open to more readers
    groups_fit(length=10).save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode
    assert path.stat().st_mtime > 0


def test_saving_again_keeps_the_owner_and_follows_a_link(path):
    if os.geteuid():
        pytest.skip("only root can give a file away")
    path.touch()
    os.chown(path, 1234, 5678)
    (link := path.with_name("link.nc")).symlink_to(path)
    groups_fit(length=10).save(link)
    assert link.is_symlink() and bm.load(path).shape == (4, 10)
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)


def test_a_pipe_is_not_replaced_and_the_longest_name_is_allowed(path):
    os.mkfifo(path)
    with pytest.raises(OSError, match="name a file"):
        groups_fit(length=10).save(path)
    groups_fit(length=10).save(longest := path.with_name("x" * 255))
    assert path.is_fifo() and bm.load(longest).shape == (4, 10)


KILLED = """
import os, signal, sys
from bayesmc.files import atomic_file
with atomic_file(sys.argv[1]):
    os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.parametrize(
    "use",
    [lambda path: groups_fit(length=10).save(path), lambda path: Checkpoint(path, "", "", {})],
)
def test_what_a_killed_write_left_is_cleared_and_nothing_else(path, use):
    others = [path.with_name(name) for name in (".fit.nc.notes.partial", ".a.nc.0123abcd.partial")]
    for other in others:
        other.touch()
    with files.atomic_file(path) as alive:
        kept = {*others, Path(alive.name), path}
        assert run(KILLED, path).returncode == -signal.SIGKILL
        assert len(set(path.parent.iterdir()) - kept) == 1
        use(path)
        assert set(path.parent.iterdir()) | {path} == kept


def test_without_locks_only_old_leftovers_are_cleared(path, monkeypatch):
    def flock(file, operation):
        raise OSError(errno.ENOSYS, "no locks on this file system")

    monkeypatch.setattr(files.fcntl, "flock", flock)
    old, fresh = (path.with_name(f".fit.nc.0123abc{i}.partial") for i in range(2))
    old.touch()
    fresh.touch()
    os.utime(old, (0, 0))
    groups_fit(length=10).save(path)
    assert set(path.parent.iterdir()) == {path, fresh}


def open_for_writing(path):
    h5py.File(path, "r+").close()


def add_a_note(path):
    with h5py.File(path, "a") as file:
        file.attrs["note"] = file["posterior"].attrs["note"] = "for the paper"


def append_a_group(path):
    xarray.Dataset({"y": ("row", [1.0, 2.0])}).to_netcdf(path, "a", group="mine", engine="h5netcdf")


@pytest.mark.parametrize(
    ("make", "touch"),
    [(groups_fit, open_for_writing), (groups_fit, append_a_group), (weighted_fit, add_a_note)],
)
def test_a_file_that_another_program_added_to_opens(path, make, touch):
    odd = [np.eye(3, dtype=bool), np.arange(6.0, dtype=">f8").reshape(2, 3).T, np.empty((0, 2))]
    fit = make(extras={"odd": odd})
    fit.stats["diverging"] = np.eye(*fit.shape, dtype=bool)
    fit.save(path)
    touch(path)
    loaded = bm.load(path)
    assert loaded.posterior.identical(fit.posterior)
    assert loaded.sample_stats.identical(fit.sample_stats)
    np.testing.assert_equal(loaded.odd, odd)


def test_a_checkpoint_opens_while_another_program_has_it_open_for_writing(path):
    Checkpoint(path, "bm.sample", "model", {}).write(np.arange(3))
    with h5py.File(path, "r+"):
        assert Checkpoint(path, "bm.sample", "model", {}).read().tolist() == [0, 1, 2]


@pytest.mark.parametrize("place", ["posterior/level", "bayesmc/record", "bayesmc/checksums"])
def test_a_change_to_what_was_saved_is_refused(path, place):
    groups_fit(length=10).save(path)
    with h5py.File(path, "r+") as file:
        file[place][(2,) * file[place].ndim] += 1
    with pytest.raises(bm.InferenceError, match=r"fit\.nc .*damaged"):
        bm.load(path)


def test_a_missing_array_and_another_programs_file_are_refused(path):
    groups_fit(length=10).save(path)
    with h5py.File(path, "r+") as file:
        del file["posterior/level"]
    with pytest.raises(bm.InferenceError, match=r"fit\.nc .*damaged"):
        bm.load(path)
    h5py.File(path, "w").close()
    with pytest.raises(bm.InferenceError, match="not a bayesmc fit"):
        bm.load(path)


@pytest.mark.parametrize("end", ["os.kill(os.getpid(), 9)", "time.sleep(60)"])
def test_a_file_on_which_hdf5_crashes_or_hangs_is_refused(path, monkeypatch, end):
    groups_fit(length=10).save(path)
    open_for_writing(path)
    trial = f"import os, time; print('reading', flush=True); {end}"
    monkeypatch.setattr(hdf5, "_TRIAL_READING", trial)
    monkeypatch.setattr(hdf5, "_SLOWEST_START", 3)
    with pytest.raises(bm.InferenceError, match="HDF5 cannot read it"):
        bm.load(path)


def test_a_file_of_the_release_that_lost_its_only_checksum_opens_with_a_warning(path):
    fixture = Path(__file__).with_name("format_1.nc")
    path.write_bytes(fixture.read_bytes())
    append_a_group(path)
    with pytest.warns(bm.ReliabilityWarning, match="only checksum"):
        assert bm.load(path).posterior.identical(bm.load(fixture).posterior)


def test_a_large_covariance_is_saved_or_its_absence_is_told(path, monkeypatch):
    @bm.model
    def effects(m):
        x = m.prior("x", bm.Normal(0, m.prior("s", bm.LogNormal(0, 0.3))), shape=30)
        m.observe("y", bm.Normal(x, 1), np.linspace(-2, 2, 30))

    def saved(fit):
        fit.save(path)
        return bm.load(path)

    monkeypatch.setattr("bayesmc.inference.laplace.MOST_DIMENSIONS", 20)
    fit, other = (bm.laplace(effects(), draws=100, seed=0) for _ in range(2))
    np.testing.assert_array_equal(saved(fit).cov, fit.cov)
    monkeypatch.setattr(saving, "_DEFERRED_BYTES", 8 * 30**2)
    with pytest.warns(bm.ReliabilityWarning, match=r"fit\.cov was left out"):
        assert saved(other).warnings[-1].kind == "not_saved"
    np.testing.assert_array_equal(other.cov, saved(other).cov)
