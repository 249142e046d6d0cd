import pytest

import bayesmc as bm


@pytest.fixture(params=["live", "loaded"])
def opened(request, tmp_path):
    """A fit as it is, or as it comes back from a file without its model."""

    def load(fit):
        fit.save(tmp_path / "fit.nc", log_likelihood=False)
        return bm.load(tmp_path / "fit.nc")

    return load if request.param == "loaded" else lambda fit: fit
