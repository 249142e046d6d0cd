"""Every public name is in the API reference, with its parameters, its result and a true example."""

import doctest
import inspect
import re
from functools import reduce
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from scipy import stats

import bayesmc as bm
from bayesmc.language.builder import Builder

PAGES = Path(__file__).parents[1] / "docs" / "reference"
DIRECTIVE = re.compile(r"^::: bayesmc\.(\S+)\n((?: {4}.*\n)*)", re.MULTILINE)
HEADING = re.compile(r"^(\w+)\n-{3,}\n", re.MULTILINE)
# Users receive these and never construct them, so they have attributes in place of parameters.
RECEIVED = (
    Builder,
    bm.Calibration,
    bm.Fit,
    bm.MaximumLikelihood,
    bm.Model,
    bm.mc.Optimum,
    bm.mc.Probability,
)


def find(path):
    return reduce(getattr, path.split("."), bm)


# The path of each name in the reference, and the methods that are shown with it.
ENTRIES = [
    (path, re.findall(r"\w+", options.partition("members: [")[2].partition("]")[0]))
    for page in sorted(PAGES.glob("*.md"))
    for path, options in DIRECTIVE.findall(page.read_text(encoding="utf-8"))
]
LISTED = dict(ENTRIES)
CALLS = [*LISTED, *(f"{path}.{method}" for path in LISTED for method in LISTED[path])]


def own_docstring(thing):
    """`inspect.getdoc` would accept that of a base class."""
    return inspect.cleandoc(thing.__doc__ or "")


def sections(thing):
    _, *parts = HEADING.split(own_docstring(thing))
    return dict(zip(parts[::2], parts[1::2], strict=True))


def described(section):
    """The names that a section gives both a type and a description."""
    lines = re.findall(r"^(\S.*?) : .+\n {4}\S", section, re.MULTILINE)
    return {name.lstrip("*") for line in lines for name in line.split(", ")}


def parameters(thing):
    if inspect.isclass(thing):
        takes_none = thing.__init__ is bm.Distribution.__init__ and thing is not bm.Distribution
        if takes_none or not inspect.isfunction(thing.__init__):
            return set(getattr(thing, "parameters", ()))
    return set(inspect.signature(thing).parameters) - {"self"}


def test_the_reference_has_every_public_name_once():
    public = [
        getattr(module, name)
        for module in (bm, bm.gp, bm.mc, bm.supports)
        for name in module.__all__
    ]
    calls = {thing for thing in public if inspect.isclass(thing) or inspect.isfunction(thing)}
    listed = [find(path) for path, _ in ENTRIES]
    assert set(listed) == calls | {Builder}
    assert len(listed) == len(set(listed))


def test_the_reference_has_every_ready_made_support():
    page = (PAGES / "modified.md").read_text(encoding="utf-8")
    assert [
        name for name in bm.supports.__all__ if name.islower() and f"`{name}`" not in page
    ] == []


@pytest.mark.parametrize(
    ("path", "internal"),
    [
        ("language.builder.Builder", set()),
        ("Fit", {"convergence_doubts"}),
        ("Calibration", {"doubted"}),
        ("MaximumLikelihood", set()),
        ("Estimate", set()),
        ("mc.Weights", set()),
    ],
)
def test_the_reference_has_every_method_of_the_builder_and_the_results(path, internal):
    methods = {name for name, value in vars(find(path)).items() if inspect.isfunction(value)}
    assert {name for name in methods if name[0] != "_"} - internal == set(LISTED[path])


@pytest.mark.parametrize("path", CALLS)
def test_a_call_describes_its_parameters_and_its_result(path):
    thing = find(path)
    found = sections(thing)
    if thing in RECEIVED:
        assert thing is Builder or described(found.get("Attributes", ""))
        return
    assert described(found.get("Parameters", "")) == parameters(thing)
    if inspect.isfunction(thing):
        returns_something = inspect.signature(thing).return_annotation not in (None, "None")
        assert ("Returns" in found) == returns_something


def run_example(path, names):
    """The names that the example leaves defined."""
    test = doctest.DocTestParser().get_doctest(own_docstring(find(path)), names, path, None, 0)
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    results = runner.run(test, out=report.append, clear_globs=False)
    assert not results.failed, "".join(report)
    return test.globs


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """Examples may write files and draw figures."""
    matplotlib.use("Agg")
    from matplotlib import pyplot

    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


@pytest.mark.parametrize("path", LISTED)
def test_an_example_prints_what_it_says(path, scratch):
    example = sections(find(path)).get("Examples", "")
    assert ">>>" in example
    names = run_example(path, {"bm": bm, "mc": bm.mc, "np": np, "stats": stats})
    for method in LISTED[path]:
        own = sections(getattr(find(path), method)).get("Examples", "")
        assert ">>>" in own or re.search(rf"\b{method}\(", example), f"{method} has no example"
        run_example(f"{path}.{method}", names)
