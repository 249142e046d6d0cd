"""ABC's checkpoints: those that release 88e659e wrote, and those that cannot be written."""

import shutil
import zipfile

import numpy as np
import pytest

import bayesmc as bm
from tests.abc.release_checkpoints import ARCHIVE, METHODS, SETTINGS, reading
from tests.faults import room_for

pytestmark = pytest.mark.filterwarnings("ignore:(Low effective|R-hat):bayesmc.ReliabilityWarning")


@pytest.mark.parametrize("method", METHODS)
def test_a_checkpoint_of_the_release_gives_its_draws_or_goes_on(tmp_path, method):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(tmp_path)
    finished, resumed = (
        bm.abc(reading(), method=method, checkpoint=tmp_path / f"{method}_{stage}.nc", **SETTINGS)
        for stage in ("finished", "cut")
    )
    np.testing.assert_array_equal(finished.posterior["x"], np.load(tmp_path / "draws.npz")[method])
    # The outcome is N(0, √2), and x is normal about half of it.
    y = np.linspace(1 - resumed.epsilon, 1 + resumed.epsilon, 1001)
    mean = resumed.expect(lambda draw: draw["x"])
    assert abs(mean.value - np.average(y / 2, weights=np.exp(-(y**2) / 4))) < 4 * mean.stderr
    assert not resumed.interrupted


def test_a_checkpoint_that_cannot_be_written_at_all_is_refused_at_once(tmp_path):
    with pytest.raises(OSError, match=r"run\.nc"), room_for(0):
        bm.abc(reading(), checkpoint=tmp_path / "run.nc", **SETTINGS)
    assert not list(tmp_path.iterdir())


def test_a_checkpoint_whose_folder_goes_away_does_not_lose_the_run(tmp_path):
    def summary(y):
        if any(folder.glob("*")):
            shutil.rmtree(folder)
        return y

    (folder := tmp_path / "scratch").mkdir()
    with pytest.warns(bm.ReliabilityWarning, match="could not be written"):
        fit = bm.abc(reading(), summary=summary, checkpoint=folder / "run.nc", **SETTINGS)
    assert fit.posterior.equals(bm.abc(reading(), summary=summary, **SETTINGS).posterior)
    assert [doubt.kind for doubt in fit.warnings] == ["checkpoint_failed"]
