"""A MkDocs hook that runs the programs in models/ and makes a page of each.

A run is kept under build/gallery until the program or the package changes.
"""

import ast
import hashlib
import logging
import os
import shutil
import subprocess
import sys
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[2]
CACHE = ROOT / "build" / "gallery"
log = logging.getLogger("mkdocs.hooks.gallery")

#: The title of each program, by topic, in the order of reading.
TOPICS = {
    "First steps": {
        "blood_pressure": "One noisy reading",
        "pima": "Logistic and probit regression",
        "polynomial_degree": "Choosing a polynomial's degree",
    },
    "Random effects": {
        "eight_schools": "Eight schools",
        "correlated_slopes": "Correlated intercepts and slopes",
        "mixed_logit": "A GLMM by maximum likelihood",
    },
    "Time, space and curves": {
        "structural_time_series": "A structural time series",
        "disease_map": "A disease map",
        "gaussian_process": "Gaussian-process regression",
        "pharmacokinetics": "Pharmacokinetics with an ODE",
    },
    "Discrete parameters": {
        "coal_change_point": "A change point",
        "regimes": "A hidden Markov model",
        "pima_selection": "Variable selection",
    },
    "Other methods": {
        "pima_kernels": "MCMC kernels compared",
        "epidemic": "An epidemic by ABC",
        "option_prices": "Variance reduction for options",
        "rare_events": "Rare events",
    },
}
TITLES = {name: title for topic in TOPICS.values() for name, title in topic.items()}


def on_config(config: MkDocsConfig) -> None:
    if odd := {path.stem for path in (ROOT / "models").glob("*.py")} ^ set(TITLES):
        raise PluginError(f"models/ and TOPICS in {__file__} differ in {sorted(odd)}.")
    section = next(entry for entry in config.nav if "Gallery" in entry)
    section["Gallery"] = ["gallery/index.md"] + [
        {topic: [f"gallery/{name}.md" for name in names]} for topic, names in TOPICS.items()
    ]


def on_files(files: Files, config: MkDocsConfig) -> None:
    package = digest(*sorted((ROOT / "bayesmc").rglob("*.py")))
    index = ["# Gallery", "Whole programs from the folder `models/`, with what they print."]
    for topic, titles in TOPICS.items():
        entries = []
        for name, title in titles.items():
            script = ROOT / "models" / f"{name}.py"
            description, code = split(script)
            folder = finished_run(script, digest(script) + package)
            plots = sorted(folder.glob("output/*.png"))
            printed = (folder / "printed.txt").read_text(encoding="utf-8")
            text = page(name, description, code, printed, plots)
            files.append(File.generated(config, f"gallery/{name}.md", content=text))
            for plot in plots:
                files.append(File.generated(config, f"gallery/{plot.name}", abs_src_path=str(plot)))
            entries.append(f"- [{title}]({name}.md). {description.splitlines()[0]}")
        index += [f"## {topic}", "\n".join(entries)]
    files.append(File.generated(config, "gallery/index.md", content="\n\n".join(index)))


def digest(*paths: Path) -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


def split(script: Path) -> tuple[str, str]:
    """A program's docstring, and the code after it."""
    source = script.read_text(encoding="utf-8")
    module = ast.parse(source)
    if not (description := ast.get_docstring(module)):
        raise PluginError(f"{script} needs a docstring, which introduces it in the gallery.")
    return description, "\n".join(source.splitlines()[module.body[0].end_lineno :]).strip()


def finished_run(script: Path, version: str) -> Path:
    """The folder in which this version of the program has run."""
    folder = CACHE / script.stem / version
    if (folder / "printed.txt").exists():
        return folder
    log.info("Running models/%s", script.name)
    shutil.rmtree(folder.parent, ignore_errors=True)
    folder.mkdir(parents=True)
    settings = {"PYTHONPATH": str(ROOT), "PYTHONUTF8": "1", "MPLBACKEND": "agg"}
    run = subprocess.run(
        [sys.executable, script],
        cwd=folder,
        env=os.environ | settings,
        capture_output=True,
        encoding="utf-8",
    )
    # A page shows only what was printed, so it must not come from a doubtful fit.
    if run.returncode or "ReliabilityWarning" in run.stderr:
        raise PluginError(f"models/{script.name} failed or warned:\n{run.stderr}")
    (folder / "printed.txt").write_text(run.stdout, encoding="utf-8")
    return folder


def page(name: str, description: str, code: str, printed: str, plots: list[Path]) -> str:
    return "\n\n".join(
        [
            f"# {TITLES[name]}",
            description,
            *(f"![The plot {plot.name}, drawn by the code below.]({plot.name})" for plot in plots),
            "## The program { data-search-exclude }",
            f'```python title="models/{name}.py"\n{code}\n```',
            "## What it prints { data-search-exclude }",
            f"```text\n{printed.rstrip()}\n```",
        ]
    )
