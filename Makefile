PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt
PYTEST := $(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal

.PHONY: demo test test-slow compiled lint bench paper soak

demo: .venv/.base
	$(BIN)/hil align emulated-lab

test: compiled
	$(PYTEST) -m "not slow"

test-slow: compiled
	$(PYTEST) -m slow

# Tests start `hil` hundreds of times, and PYTHONDONTWRITEBYTECODE would have each compile it anew.
compiled: .venv/.dev
	$(BIN)/python -m compileall -q hil drivers

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench
	$(BIN)/python benchmarks/speed.py

paper: .venv/.base
	$(BIN)/python examples/paper/reproduce.py

soak: .venv/.base
	$(BIN)/python tests/soak.py

.venv/.base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(INSTALL) -e .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: .venv/.base
	$(INSTALL) -e ".[$*]"
	touch $@
