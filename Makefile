# Each target installs what it needs into .venv first. DOWNLOAD=1 lets demo and paper fetch data.
PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
BIN := $(VENV)/bin
FETCH := $(if $(filter-out 0,$(DOWNLOAD)),--download)

ifneq ($(wildcard ../shared/data),)
export SKFAIRRANK_DATA ?= $(abspath ../shared/data)
endif
ifneq ($(wildcard ../shared/published),)
export SKFAIRRANK_PUBLISHED ?= $(abspath ../shared/published)
endif

.PHONY: demo lint quick test coverage test-oldest docs bench paper
.PRECIOUS: $(VENV)/has-%

demo: $(VENV)/has-demo
	@$(BIN)/python examples/demo.py $(FETCH)

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

quick: lint
	$(BIN)/pytest -q -m "not slow" -n auto

test: lint
	$(BIN)/pytest -q

# Coverage cannot see into compiled kernels, but the tests also run each one as plain Python.
coverage: $(VENV)/has-test
	$(BIN)/pytest -q --cov=skfairrank --cov-report=term-missing:skip-covered

# Needs Python 3.10: make test-oldest PYTHON=python3.10
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/pip install -q -r tests/oldest.txt -e .
	$(VENV)-oldest/bin/pytest -q

docs: $(VENV)/has-docs
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/docs
	@echo "The manual is in build/docs/index.html"

bench: $(VENV)/has-plot $(VENV)/has-xgboost $(PEERS)/ready
	@$(BIN)/python benchmarks/run.py $(PEERS)/bin/python

paper: $(VENV)/has-plot
	@$(BIN)/python -m experiments $(FETCH)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	@touch $@

# LensKit needs PyTorch. The first form takes the CPU build, where pip knows of one.
$(PEERS)/ready: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install -q "torch==2.13.0+cpu" || $(PEERS)/bin/pip install -q "torch==2.13.0"
	$(PEERS)/bin/pip install -q -r $<
	@touch $@
