PYTHON ?= python3
BIN := .venv/bin
READY := .venv/.installed

.PHONY: run setup test test-slow test-slurm lint bench

run: $(READY)
	@$(BIN)/python run.py $(ARGS)

setup: $(READY)

test: $(READY)
	$(BIN)/pytest -n 2 -q

test-slow: $(READY)
	$(BIN)/pytest -q -m slow

# Needs root on Debian: it installs SLURM, and starts it in a network namespace of its own.
test-slurm: $(READY)
	tests/cluster/with_slurm.sh $(BIN)/pytest -q -m slurm

lint: $(READY)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: $(READY)
	$(BIN)/pip install --quiet -c constraints.txt -e '.[bench]' >&2
	$(BIN)/python -m benchmarks $(ARGS)

$(READY): pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev]' >&2
	@touch $@
