PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-install test-slow lint bench

demo: .venv/twin-installed
	$(BIN)/cellward-twin demo

test: .venv/dev-installed
	$(BIN)/pytest -q -n 3 --dist worksteal

test-install: .venv/dev-installed
	$(BIN)/pytest -q -n 2 -m install

test-slow: .venv/dev-installed
	$(BIN)/pytest -q -n 3 --dist worksteal -m slow

lint: .venv/dev-installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/dev-installed
	$(BIN)/python -m tests.benchmarks $(ONLY)

$(BIN)/pip:
	$(PYTHON) -c 'import sys; sys.exit(0 if sys.version_info >= (3, 11) else "Cellward needs Python 3.11 or later")'
	$(PYTHON) -m venv .venv

.venv/twin-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q --disable-pip-version-check -c constraints.txt -e '.[twin]'
	touch $@

.venv/dev-installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install -q --disable-pip-version-check -c constraints.txt -e '.[twin,dev]'
	touch $@ .venv/twin-installed
