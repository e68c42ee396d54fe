PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test test-install lint

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/dev-installed: .venv/installed
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

demo: .venv/installed
	$(BIN)/rho demo --out demo

# One single-threaded worker for each core: the test lattices are too small to thread well.
test: .venv/dev-installed
	OMP_NUM_THREADS=1 $(BIN)/pytest -q -n auto -m 'not cuda and not gpu and not slow'

# Installs from a wheel and from the last commit, outside the checkout, and runs the demo there.
test-install:
	PYTHON=$(PYTHON) .ci/check-install wheel git

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
