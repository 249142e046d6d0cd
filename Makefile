# Every target builds the environment it needs, so Python and make are all that is required.
PYTHON ?= python3
# ArviZ 1.x and the benchmark's peers need Python 3.12. Under pyenv, this picks it.
PYTHON312 ?= PYENV_VERSION=3.12 python3.12
PYTHON313 ?= PYENV_VERSION=3.13 python3.13
ONE_THREAD = OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1

.PHONY: demo docs docs-serve test test-release lint test-arviz1 test-install bench bench-all clean
.PHONY: test-machines test-aarch64 test-avx2 test-lowest test-python313

demo: .venv/.data
	.venv/bin/python models/pima.py

# The site goes to build/site. mkdocstrings looks for ruff on the PATH.
MKDOCS = PATH="$(CURDIR)/.venv/bin:$$PATH" NO_MKDOCS_2_WARNING=1 $(ONE_THREAD) .venv/bin/python -m mkdocs

docs: .venv/.docs
	$(MKDOCS) build --strict

docs-serve: .venv/.docs
	$(MKDOCS) serve

test: .venv/.test
	$(ONE_THREAD) .venv/bin/python -m pytest -q -n auto --maxprocesses 4

test-release: .venv/.test
	$(ONE_THREAD) .venv/bin/python -m pytest -q -n auto --maxprocesses 4 -m release tests/test_release.py

lint: .venv/.lint
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy

test-arviz1: .venv312/.test
	.venv312/bin/python -c "import arviz; assert int(arviz.__version__.split('.')[0]) >= 1"
	.venv312/bin/python -m pytest -q -m arviz

test-install:
	PYTHON=$(PYTHON) bash .ci/install-check

test-machines: test-aarch64 test-avx2 test-lowest test-python313

# The test of forking counts the process's threads, and qemu adds one of its own.
test-aarch64: .venv-aarch64/.ready
	$(ONE_THREAD) .venv-aarch64/python -m pytest -q tests/native -k "not forking"
	$(ONE_THREAD) .venv-aarch64/python .ci/small_fit.py

test-avx2: .venv/.test
	$(ONE_THREAD) .venv/bin/python -m pytest -q tests/native --avx2

test-lowest:
	$(ONE_THREAD) bash .ci/versions-check lowest $(PYTHON)

test-python313:
	$(ONE_THREAD) bash .ci/versions-check newest "$$($(PYTHON313) -c 'import sys; print(sys.executable)')"

bench: .venv312/.bench
	.venv312/bin/python -m benchmarks.sampling

bench-all: bench
	for name in gradient scans scaling first_run mcmc hierarchies discrete sparse release evidence evidence_speed monte_carlo abc mcem workers memory; do \
		.venv312/bin/python -m benchmarks.$$name || exit 1; \
	done

clean:
	rm -rf .venv .venv312 .venv-aarch64 build dist output

# The stamp .venv/.NAME records that the extra NAME is installed.
.venv/.%: pyproject.toml
	test -x .venv/bin/python || $(PYTHON) -m venv .venv
	.venv/bin/python -m pip install -q -e ".[$*]"
	touch $@

.venv312/.%: pyproject.toml
	test -x .venv312/bin/python || $(PYTHON312) -m venv .venv312
	.venv312/bin/python -m pip install -q -e ".[$*]"
	touch $@

.venv-aarch64/.ready: pyproject.toml .ci/aarch64-python
	rm -rf .venv-aarch64
	PYTHON=$(PYTHON) bash .ci/aarch64-python .venv-aarch64
	touch $@
