PYTHON ?= python3
BIN := .venv/bin
INSTALL = $(BIN)/pip install --quiet --cache-dir build/pip

# The tests get a home folder in build/, so that the caches of the kernels, CuPy, Matplotlib and
# the browser stay in the checkout. One single-threaded worker runs on each core: the test lattices
# are too small to thread well.
CACHES := RHOGPU_CACHE CUPY_CACHE_DIR MPLCONFIGDIR XDG_CACHE_HOME XDG_CONFIG_HOME XDG_DATA_HOME
PYTEST = mkdir -p build/home && env $(CACHES:%=-u %) HOME="$(CURDIR)/build/home" OMP_NUM_THREADS=1 \
	$(BIN)/pytest -q -n auto --basetemp build/$@

.PHONY: install demo test test-cuda cuda-tables test-install lint

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(INSTALL) --editable .
	touch $@

.venv/dev-installed: .venv/installed
	$(INSTALL) --editable '.[dev]'
	touch $@

# CuPy and NVRTC, without the gigabytes of CUDA libraries that only a GPU can use.
# A CuPy that is there already, such as the one for CUDA 13, is kept.
.venv/cuda-installed: .venv/dev-installed
	$(BIN)/python -c 'import cupy' 2>/dev/null || $(INSTALL) --editable '.[cuda-dev]'
	touch $@

demo: .venv/installed
	$(BIN)/rho demo --out demo

test: .venv/dev-installed
	$(PYTEST) -m 'not cuda and not gpu and not slow'

test-cuda: .venv/cuda-installed
	$(PYTEST) --dist worksteal -m 'cuda and not slow' tests/cuda

# Rewrites the tables in docs/cuda.md.
cuda-tables: .venv/cuda-installed
	PYTHONPATH=tests $(BIN)/python benchmarks/cuda_tables.py

# Installs from a wheel and from the last commit, outside the checkout, and runs the demo there.
test-install:
	PYTHON=$(PYTHON) .ci/check-install wheel git

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
