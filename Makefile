PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --numprocesses 3 --dist loadgroup

.PHONY: market install test test-slow lint bench testbed stubs constraints

# Run the paper's market, with one process for each tenant.
market: .venv/base
	$(BIN)/dpos-market run --out out

install: .venv/dev

test: .venv/dev
	$(PYTEST) -m "not slow" $(ARGS)

# Containers, installs, whole studies, long runs and waits, the docs' commands, and the released commit.
test-slow: .venv/dev
	$(PYTEST) -m slow $(ARGS)

lint: .venv/dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/buf lint protos
	$(BIN)/python scripts/stubs.py --check

bench: .venv/dev
	$(BIN)/python -m benchmarks $(ARGS)

# Needs root, and iperf3.
testbed: .venv/dev
	$(BIN)/python scripts/testbed.py

stubs: .venv/dev
	$(BIN)/python scripts/stubs.py

constraints: .venv/dev
	$(BIN)/uv pip compile --quiet --upgrade --universal --python-version 3.11 --extra dev \
		--no-annotate --custom-compile-command "make constraints" -o constraints.txt pyproject.toml

$(BIN)/python:
	$(PYTHON) -c "import sys; sys.version_info >= (3, 11) or sys.exit('Python 3.11 or later is needed')"
	$(PYTHON) -m venv .venv

.venv/base: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/dev: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	touch .venv/base $@
