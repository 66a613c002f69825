PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

# Kernels and subcommands must come from this environment. Matrices here are too small for
# threads to help, and the tests already use a process for each core.
export PATH := $(CURDIR)/$(BIN):$(PATH)
export OPENBLAS_NUM_THREADS := 1

.PHONY: book test lab lint refresh pdf coursework bench check-install

book: $(READY)
	$(BIN)/jupyter-book build . -W --keep-going --all

test: $(READY)
	$(BIN)/python -m pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder $(ARGS)

lab: $(READY)
	$(BIN)/jupyter lab notebooks $(ARGS)

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

refresh: $(READY)
	$(BIN)/python -m tools.refresh $(ONLY)

pdf: book
	$(BIN)/python -m tools.pdf

coursework: $(READY)
	$(BIN)/python -m tools.coursework

check-install: $(READY)
	$(BIN)/python -m tools.check_install

bench: $(READY) .venv-bench/.installed
	.venv-bench/bin/python -m benchmarks.speed
	.venv-bench/bin/python -m benchmarks.particles
	.venv-bench/bin/python -m benchmarks.builds

$(READY): requirements.txt constraints.txt pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -r requirements.txt
	touch $@

.venv-bench/.installed: benchmarks/requirements.txt pyproject.toml
	$(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet -r benchmarks/requirements.txt
	touch $@
