PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
TESTS ?= -n 2

.PHONY: demo test test-oldest docs examples bench-env

demo: $(VENV)/.package
	$(BIN)/rod demo

test: $(VENV)/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/pytest -n 2

# The tests on the lowest version of each dependency that pyproject.toml allows.
# Old libraries call what their own, newer dependencies have since deprecated.
test-oldest: $(OLDEST)/.test
	$(OLDEST)/bin/pytest -W ignore::DeprecationWarning $(TESTS)

$(OLDEST)/.test: pyproject.toml
	$(PYTHON) -m venv --clear $(OLDEST)
	sed -nE 's/.*"([a-z0-9-]+)(\[[a-z,]+\])?>=([0-9.]+)".*/\1==\3/p' pyproject.toml > $(OLDEST)/lowest.txt
	$(OLDEST)/bin/python -m pip install --quiet -c $(OLDEST)/lowest.txt -e ".[test]"
	touch $@

# Rewrites the printed output, results paragraphs and figures in the README and the manual.
examples: $(VENV)/.package
	$(BIN)/python docs/refresh.py

# The manual and the API reference as a site. A warning is an error.
docs: $(VENV)/.docs
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/site
	@echo "Open build/site/index.html"

bench-env: $(VENV)/.bench

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
