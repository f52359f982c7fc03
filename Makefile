PYTHON ?= python3
BIN := .venv/bin
# Bytecode is written on first import, which is quicker than compiling every installed module.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo docs test lint warm-cache

demo: .venv/installed
	$(BIN)/twinshot compare examples/ladder.toml --out run

docs: .venv/installed-docs
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs site
	@echo "Open site/index.html"

test: .venv/installed-dev
	$(MAKE) --no-print-directory -j2 lint warm-cache
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -q -n auto --dist worksteal

# One solve before the tests, so that their workers find the compiled code in the cache.
warm-cache: .venv/installed-dev
	$(BIN)/twinshot solve examples/ladder.toml > /dev/null

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-docs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable ".[docs]"
	touch $@ .venv/installed

.venv/installed-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@ .venv/installed .venv/installed-docs
