PYTHON ?= python3
BIN := .venv/bin
LOWEST ?= .venv/lowest
READY := .venv/.installed
# The tests start many processes, and Python may be set to keep no bytecode.
COMPILE := $(BIN)/python -m compileall -q simstudy estimators

.PHONY: run setup test test-slow test-lowest test-slurm record-versions lint bench gallery

run: $(READY)
	@$(BIN)/python run.py $(ARGS)

setup: $(READY)

test: $(READY)
	@$(COMPILE)
	$(BIN)/pytest -n 2 --dist loadgroup --no-loadscope-reorder -q

test-slow: $(READY)
	@$(COMPILE)
	$(BIN)/pytest -q -m slow

# The quick tests, with the oldest versions that pyproject.toml allows. They need Python 3.11.
test-lowest:
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/pip install --quiet --disable-pip-version-check -c constraints-lowest.txt -e '.[test]' >&2
	$(LOWEST)/bin/pytest -q $(ARGS)

# Needs root on Debian: it installs SLURM, and starts it in a network namespace of its own.
test-slurm: $(READY)
	tests/cluster/with_slurm.sh $(BIN)/pytest -q -m slurm

# After raising a built-in's version.
record-versions: $(READY)
	$(BIN)/python tests/versions/test_versions.py

# Draws the figures of docs/gallery.md again, by its own commands.
gallery: $(READY)
	grep '^simstudy ' docs/gallery.md | PATH="$(BIN):$$PATH" sh -e >/dev/null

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
