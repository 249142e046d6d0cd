"""The ABC runs whose checkpoints are in the archive beside this file.

Release 88e659e wrote them: run this file with that release first on ``PYTHONPATH``. The model has
no function of a user's, whose code would be recognised by one version of Python alone.
"""

import tempfile
import zipfile
from pathlib import Path

import numpy as np

import bayesmc as bm

ARCHIVE = Path(__file__).with_suffix(".zip")
SETTINGS = {"particles": 300, "epsilon": 0.3, "seed": 5}
METHODS = ("smc", "rejection", "mcmc")


@bm.model
def reading(m):
    m.observe("y", bm.Normal(m.prior("x", bm.Normal(0, 1)), 1), 1.0)


if __name__ == "__main__":
    from bayesmc.inference.abc.run import Run

    one_round, draws, folder = Run._round, {}, Path(tempfile.mkdtemp())
    for method in METHODS:
        Run._round = one_round
        fit = bm.abc(
            reading(), method=method, checkpoint=folder / f"{method}_finished.nc", **SETTINGS
        )
        draws[method] = fit.posterior["x"].to_numpy()

        def cut(run, algorithm, total=fit.n_simulations):
            if run.simulations > total / 3:
                raise KeyboardInterrupt
            one_round(run, algorithm)

        Run._round = cut
        fit = bm.abc(reading(), method=method, checkpoint=folder / f"{method}_cut.nc", **SETTINGS)
        assert fit.interrupted
    np.savez_compressed(folder / "draws.npz", **draws)
    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_LZMA) as archive:
        for path in sorted(folder.iterdir()):
            archive.write(path, path.name)
