PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint docs kernels install

demo: install
	$(BIN)/dro-testbed run quickstart --out results/quickstart

test: kernels
	$(BIN)/pytest -q -n 3 --dist loadfile --no-loadscope-reorder

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: install
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

# Compiled once here, and not by each test process.
kernels: install
	$(BIN)/python -c "import testbed.engine; testbed.engine.warm_up()"

install: .venv/installed

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet $(PIP_OPTIONS) --editable ".[dev,docs]"
	touch $@
