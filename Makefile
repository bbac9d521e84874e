PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
OLDEST ?= .venv-oldest
TESTS ?= -n 2
R_TOOLS ?= .r-tools

.PHONY: demo test test-oldest docs examples bench-env r-package test-r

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

# The R package takes its version from Python's. With `R_TOOLS=` it is built by the R on the path,
# and reticulate sets up Python as it does for a user.
VERSION := $(shell cut -d'"' -f2 src/retrodoe/version.py)
TARBALL := dist/retrodoe_$(VERSION).tar.gz
WHEEL := build/r/retrodoe/inst/python/retrodoe-$(VERSION)-py3-none-any.whl
test-r: export OPENBLAS_NUM_THREADS := 1
ifneq ($(R_TOOLS),)
r-package test-r: $(R_TOOLS)/.ready
r-package test-r: export PATH := $(abspath $(R_TOOLS))/bin:$(PATH)
r-package test-r: export RETICULATE_PYTHON := $(abspath $(R_TOOLS))/bin/python
endif

r-package:
	rm -rf build/r
	mkdir -p build/r dist
	cp -R r build/r/retrodoe
	sed 's/^Version:.*/Version: $(VERSION)/' r/DESCRIPTION > build/r/retrodoe/DESCRIPTION
	$(PYTHON) -m pip wheel --quiet --no-deps --wheel-dir $(dir $(WHEEL)) .
ifneq ($(R_TOOLS),)
	uv pip install --quiet --python $(RETICULATE_PYTHON) --reinstall-package retrodoe "$(WHEEL)[impute]"
endif
	cd dist && R CMD build ../build/r/retrodoe

# Building has just run the vignette. A warning of the check is an error.
test-r: r-package
	cd build/r && R_PROFILE_USER=$(CURDIR)/.ci/check.Rprofile R CMD check --no-manual \
	  --no-vignettes $(CURDIR)/$(TARBALL)
	! grep WARNING build/r/retrodoe.Rcheck/00check.log
	R_LIBS=build/r/retrodoe.Rcheck LINTR_ERROR_ON_LINT=true Rscript \
	  -e 'invisible(loadNamespace("retrodoe")); lintr::lint_package("r")'

$(R_TOOLS)/.ready: r/tools.yml
	micromamba create --quiet --yes --prefix $(abspath $(R_TOOLS)) --file $<
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

$(VENV)/.test $(VENV)/.bench $(VENV)/.docs: $(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e ".[$*]"
	touch $@
