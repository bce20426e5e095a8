# Each target installs what it needs into .venv first. DOWNLOAD=1 lets demo and paper fetch data.
PYTHON ?= python3
VENV ?= .venv
PEERS ?= .venv-peers
BIN := $(VENV)/bin
# One process for each core. Each keeps to one thread, or the boosters' threads would fight.
ONE_THREAD := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
ON_EVERY_CORE := -q -n logical --dist loadgroup
FETCH := $(if $(filter-out 0,$(DOWNLOAD)),--download)

ifneq ($(wildcard ../shared/data),)
export SKFAIRRANK_DATA ?= $(abspath ../shared/data)
endif
ifneq ($(wildcard ../shared/published),)
export SKFAIRRANK_PUBLISHED ?= $(abspath ../shared/published)
endif

.PHONY: demo lint kernels quick test coverage test-oldest docs bench paper
.PRECIOUS: $(VENV)/has-%

demo: $(VENV)/has-plot $(VENV)/has-xgboost
	@$(BIN)/python examples/demo.py $(FETCH)

lint: $(VENV)/has-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Compile the package and its kernels once, so that the many processes that follow need not.
kernels: $(VENV)/has-plot
	@$(BIN)/python -m compileall -q skfairrank
	@$(BIN)/python -c "import skfairrank; skfairrank.warm_up()"

quick: lint $(VENV)/has-xgboost
	$(ONE_THREAD) $(BIN)/pytest $(ON_EVERY_CORE) -m "not slow"

test: $(VENV)/has-test $(VENV)/has-plot $(VENV)/has-xgboost
	@$(MAKE) --no-print-directory -j 2 lint kernels
	$(ONE_THREAD) $(BIN)/pytest $(ON_EVERY_CORE)

# Coverage cannot see into compiled kernels, but the tests also run each one as plain Python.
coverage: $(VENV)/has-test $(VENV)/has-xgboost kernels
	$(ONE_THREAD) $(BIN)/pytest $(ON_EVERY_CORE) --cov=skfairrank --cov-report=term-missing:skip-covered

# Needs Python 3.10: make test-oldest PYTHON=python3.10
test-oldest:
	$(PYTHON) -m venv $(VENV)-oldest
	$(VENV)-oldest/bin/pip install -q -r tests/oldest.txt -e .
	$(VENV)-oldest/bin/python -c "import skfairrank; skfairrank.warm_up()"
	$(ONE_THREAD) $(VENV)-oldest/bin/pytest $(ON_EVERY_CORE)

docs: $(VENV)/has-docs $(VENV)/has-xgboost
	$(BIN)/sphinx-build -q -W --keep-going -E docs build/docs
	@echo "The manual is in build/docs/index.html"

# SECTIONS="quotas search" runs only those. UPDATE=1 writes the figures into docs/benchmark.md.
bench: $(VENV)/has-xgboost kernels $(if $(filter peers,$(or $(SECTIONS),peers)),$(PEERS)/ready)
	@$(ONE_THREAD) $(BIN)/python benchmarks/run.py $(SECTIONS) --peers $(PEERS)/bin/python \
		$(if $(filter-out 0,$(UPDATE)),--update docs/benchmark.md)

paper: $(VENV)/has-plot
	@$(BIN)/python -m experiments $(FETCH)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	@touch $@

# On Linux, XGBoost's CPU-only build is far smaller than the one that the extra asks for. The two
# overwrite each other's files, so neither goes where one is already.
$(VENV)/has-xgboost: | $(BIN)/python
	$(BIN)/python -c "import xgboost" 2>/dev/null || \
		$(BIN)/python -m pip install -q "xgboost$(if $(filter Linux,$(shell uname)),-cpu)>=2.1.4"
	@touch $@

# LensKit needs PyTorch. The first form takes the CPU build, where pip knows of one.
$(PEERS)/ready: benchmarks/peers.txt
	$(PYTHON) -m venv $(PEERS)
	$(PEERS)/bin/pip install -q "torch==2.13.0+cpu" || $(PEERS)/bin/pip install -q "torch==2.13.0"
	$(PEERS)/bin/pip install -q -r $<
	@touch $@
