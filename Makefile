PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-oldest lint docs

demo: .venv/ready
	$(BIN)/python examples/demo.py

test: .venv/ready
	$(BIN)/python -m pytest -q -n 2

# The tests on the oldest release of every dependency that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv --clear .venv-oldest
	grep -oE '"[a-z-]+>=[0-9.]+"' pyproject.toml | grep -v setuptools | tr -d '"' \
		| sed 's/>=/==/' > .venv-oldest/pins.txt
	.venv-oldest/bin/python -m pip install --quiet -c .venv-oldest/pins.txt -e ".[test]"
	.venv-oldest/bin/python -m pytest -q -n 2

lint: .venv/ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy mfuq_ot

docs: .venv/ready
	$(BIN)/mkdocs build --strict

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	touch $@
