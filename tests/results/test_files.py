import datetime
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

import bayesmc as bm
from bayesmc.results import storage
from bayesmc.results.checkpoint import Checkpoint
from tests.results.examples import GROUP_MEANS, groups, groups_fit, groups_model, weighted_fit


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


def reloaded(fit, path):
    fit.save(path)
    return bm.load(path)


@pytest.mark.parametrize("make", [groups_fit, weighted_fit])
def test_a_loaded_fit_gives_the_same_answers(make, path):
    fit = make(warnings=["a doubt"], interrupted=True, seed=5)
    loaded = reloaded(reloaded(fit, path), path)
    assert loaded.posterior.identical(fit.posterior)
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    first = next(iter(fit.posterior))
    assert loaded.expect(lambda d: d[first] ** 2) == fit.expect(lambda d: d[first] ** 2)
    assert loaded.predict(fit.model, seed=1).identical(fit.predict(seed=1))
    np.testing.assert_array_equal(loaded.log_weights, fit.log_weights)
    assert (loaded.warnings, loaded.interrupted, repr(loaded)) == (["a doubt"], True, repr(fit))


def test_extras_and_stats_come_back_as_they_were(path):
    estimate = bm.mc.Estimate(-1.5, 0.1, False, "smc", df=7, warnings=("w",), details={"k": np.inf})
    extras = {
        "log_evidence": estimate,
        "mode": {"a/b": np.array(1.0), "type": np.arange(6).reshape(2, 3)},
        "kernels": [("NUTS", ("level",))],
        "odd": [None, True, 2**100, -np.inf, "é\0", np.empty((0, 2)), np.array([True, False])],
        "table": pd.DataFrame({"x": [1.0, 2.0], "s": ["a", "b"]}),
    }
    stats = {"diverging": np.eye(4, 500, dtype=bool), "tree_depth": np.ones((4, 500), np.int8)}
    fit = groups_fit(extras=extras, stats=stats)
    loaded = reloaded(fit, path)
    assert repr(loaded.extras) == repr(extras)
    assert vars(loaded.log_evidence) == vars(estimate)
    assert loaded.sample_stats.identical(fit.sample_stats)
    assert loaded.sample_stats["diverging"].dtype == bool


@pytest.mark.parametrize(
    "labels",
    [
        ["α", "a/b <c>"],
        ["", " "],
        [10, 3],
        [-1, 2**63 + 1],
        [0.5, np.inf],
        [True, False],
        np.array([b"a", b"b"]),
        np.array(["2020-01-01", "1500-06-01"], "datetime64[D]"),
        pd.date_range("2020-01-01", periods=2),
        pd.date_range("2020-01-01", periods=2, tz="Europe/Paris"),
        pd.to_timedelta([1, 2], unit="h"),
        pd.Categorical(["x", "y"]),
        pd.period_range("2020-01", periods=2, freq="M"),
        [datetime.date(2020, 1, 1), datetime.date(2020, 1, 2)],
        pd.MultiIndex.from_tuples([("a", 1), ("a", 2)]),
    ],
)
def test_labels_of_any_common_type_survive(labels, path):
    @bm.model
    def labelled(m):
        m.coords(k=labels)
        m.prior("x", bm.Normal(0, 1), dims="k")

    fit = bm.Fit(labelled(), {"x": np.random.default_rng(0).normal(size=(2, 5, 2))}, "mcmc")
    loaded = reloaded(fit, path)
    assert loaded.posterior.identical(fit.posterior)
    assert list(loaded.summary().index) == list(fit.summary().index)


def test_awkward_names_survive(path):
    names = ["a/b", "a\N{DIVISION SLASH}b", "/", ".", "..", "σ²", "日本", "a b", "x[0]", "bayesmc"]

    @bm.model
    def awkward(m):
        m.coords(**{"per/day": ["p", "q"]})
        for name in names:
            m.prior(name, bm.Normal(0, 1), dims="per/day")

    rng = np.random.default_rng(0)
    fit = bm.Fit(awkward(), {name: rng.normal(size=(2, 5, 2)) for name in names}, "mcmc")
    assert reloaded(fit, path).posterior.identical(fit.posterior)


def test_a_loaded_fit_asks_for_its_model_and_checks_it(path):
    loaded = reloaded(groups_fit(), path)
    with pytest.raises(bm.InferenceError, match=r"bm.load\(path, model\)"):
        loaded.predict()
    with pytest.raises(bm.ModelError, match="another model or data set"):
        bm.load(path, groups(["north"], [1.0]))
    assert bm.load(path, groups_model()).predict().sizes["row"] == 9


def test_a_failed_save_leaves_the_old_file_and_nothing_else(path):
    groups_fit().save(path)
    before = path.read_bytes()
    with pytest.raises(TypeError, match="cannot be stored"):
        groups_fit(extras={"function": len}).save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_damage_anywhere_is_refused_by_name(path):
    groups_fit(length=10).save(path)
    good = path.read_bytes()
    flipped = [good[:i] + bytes([good[i] ^ 1]) + good[i + 1 :] for i in range(0, len(good), 997)]
    for bad in [*flipped, good[:-1], good[: len(good) // 2], b"", b"some text"]:
        path.write_bytes(bad)
        with pytest.raises(bm.InferenceError, match=r"fit\.nc .*damaged"):
            bm.load(path)


def test_a_newer_format_is_refused(path):
    groups_fit(length=10).save(path)
    with h5py.File(path, "r+") as file:
        file.attrs["bayesmc_format_version"] = storage.FORMAT_VERSION + 1
    with pytest.raises(bm.InferenceError, match=r"format version 3.*Upgrade"):
        bm.load(path)


@pytest.mark.parametrize("version", range(1, storage.FORMAT_VERSION + 1))
def test_a_file_of_each_format_version_opens(version):
    """Never write these files again: they stand for the files that users already have."""
    path = Path(__file__).with_name(f"format_{version}.nc")
    with h5py.File(path) as file:
        assert file.attrs["bayesmc_format_version"] == version
    fit = bm.load(path)
    assert (fit.warnings[0].kind, fit.warnings[0].variables, fit.transforms) == (
        ("unknown", (), []) if version == 1 else ("low_ess", ("level",), ["a transform"])
    )
    assert fit.method == "importance"
    assert fit.log_evidence == bm.mc.Estimate(-1.5, 0.25, method="importance")
    assert fit.warnings == ["a doubt"]
    table = fit.summary()
    assert list(table.index) == ["level[north]", "level[south]", "level[west]", "total"]
    # The four draws are the group means plus 0, 1, 2 and 3, with weights 1, 2, 3 and 4.
    np.testing.assert_allclose(table["mean"], [*(GROUP_MEANS + 2), 6], atol=1e-12)
    assert fit.predict(groups(["west"]))["y"].shape == (1, 4, 1)


def test_a_checkpoint_returns_the_state_last_written(path):
    rng = np.random.default_rng(0)
    checkpoint = Checkpoint(path, "bm.sample", "model", {"draws": 10})
    assert checkpoint.read() is None
    checkpoint.write({"rng": rng.bit_generator.state, "x": np.eye(2)})
    state = Checkpoint(path, "bm.sample", "model", {"draws": 10}).read()
    assert state["rng"] == rng.bit_generator.state
    np.testing.assert_array_equal(state["x"], np.eye(2))
    with pytest.raises(bm.InferenceError, match="holds a checkpoint, not a fit"):
        bm.load(path)


@pytest.mark.parametrize(
    ("run", "message"),
    [
        (("bm.abc", "model", {"draws": 10, "cov": np.eye(2)}), "a run of bm.sample"),
        (("bm.sample", "other", {"draws": 10, "cov": np.eye(2)}), "another model or data set"),
        (("bm.sample", "model", {"draws": 20, "cov": np.eye(2)}), "draws was 10 and is now 20"),
        (("bm.sample", "model", {"draws": 10, "cov": 2 * np.eye(2)}), "cov was"),
    ],
)
def test_the_checkpoint_of_another_run_is_refused_and_untouched(run, message, path):
    Checkpoint(path, "bm.sample", "model", {"draws": 10, "cov": np.eye(2)}).write(1)
    before = path.read_bytes()
    with pytest.raises(bm.InferenceError, match=rf"fit\.nc belongs to .*{message}"):
        Checkpoint(path, *run).read()
    assert path.read_bytes() == before
