PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-cuda cuda-tables test-install lint

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev-installed: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# CuPy and NVRTC, without the gigabytes of CUDA libraries that only a GPU can use.
# A CuPy that is there already, such as the one for CUDA 13, is kept.
.venv/cuda-installed: .venv/dev-installed
	$(BIN)/python -c 'import cupy' 2>/dev/null || $(BIN)/pip install --quiet --editable '.[cuda-dev]'
	touch $@

demo: .venv/installed
	$(BIN)/rho demo --out demo

# One single-threaded worker for each core: the test lattices are too small to thread well.
test: .venv/dev-installed
	.ci/install-chromium
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m 'not cuda and not gpu and not slow'

test-cuda: .venv/cuda-installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal -m 'cuda and not slow' tests/cuda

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
