PYTHON ?= python3
BIN := .venv/bin

# Otherwise each process would compile the package and rewrite the tests' assertions again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: audit demo docs test test-lowest lint install

demo: install
	$(BIN)/gpovs demo inventory

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

test: install
	$(BIN)/pytest -q -n 2 --dist worksteal

# Every test at its full size and with no shortcut: see tests/effort.py.
audit: install
	GPOVS_AUDIT=1 $(BIN)/pytest -q -n 2 --dist worksteal --timeout 1800

# The tests again, on the lowest versions that pyproject.toml admits. SimOpt is left out, since it
# needs newer ones itself, and old packages warn of each other.
LOWEST := .venv-lowest
test-lowest:
	$(PYTHON) -m venv --clear $(LOWEST)
	sed -n '/^dev = /q; s/^.*"\([a-z][a-z0-9_-]*\)>=\([0-9.]*\).*$$/\1==\2/p' pyproject.toml > $(LOWEST)/pins.txt
	$(LOWEST)/bin/pip install --quiet --constraint $(LOWEST)/pins.txt --editable ".[ax,dask,optuna]" \
		ciw hypothesis openpyxl pytest pytest-timeout pytest-xdist simpy
	$(LOWEST)/bin/pytest -q -n 2 -o filterwarnings= -k "not simopt and not integrations.md" \
		--ignore tests/integrations/test_simopt.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

install: .venv/installed

# torch goes first and pinned, so that the ranges in pyproject.toml keep this build. Most installed
# modules are never imported, so each is compiled only when it is first used.
.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --no-compile torch==2.13.0
	$(BIN)/pip install --quiet --no-compile --editable ".[dev]"
	touch $@
