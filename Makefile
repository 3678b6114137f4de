# Each target sets up the virtual environment that it needs.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint clean-cache

demo: .venv/installed
	$(BIN)/python examples/demo.py

test: .venv/installed-test
	$(BIN)/pytest -q -n 2 --ignore tests/engines

lint: .venv/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Needed after editing a kernel that a kernel in another file calls.
clean-cache:
	find codes pipeline -name '*.nb[ic]' -delete

%/bin/python:
	$(PYTHON) -m venv $*

.venv/installed: pyproject.toml | .venv/bin/python
	$(BIN)/pip install -q -e .
	@touch $@

.venv/installed-test: pyproject.toml | .venv/bin/python
	$(BIN)/pip install -q -e '.[test,lint]'
	@touch $@
