PYTHON ?= python3
BIN := .venv/bin

# Modules are compiled on their first import. Without a cache, every worker would do it again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-oldest lint docs serve pages battery

demo: .venv/ready
	$(BIN)/python examples/demo.py

# One process more than two cores, since many tests wait for workers and servers.
# The thresholds stop glibc from returning each large array to the kernel, which saves about 8%.
# `make test SEED_SHIFT=1` moves every seed, but for those of the tests that pin digits.
test: export SEED_SHIFT ?= 0
test: export MALLOC_MMAP_THRESHOLD_ = 1073741824
test: export MALLOC_TRIM_THRESHOLD_ = 1073741824
test: .venv/ready
	$(BIN)/python -m pytest -q -n 3 --dist worksteal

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
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict

serve: .venv/ready
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs serve

# Run the manual's code, and write its output and pictures back into the pages.
pages: .venv/ready
	$(BIN)/python docs/_tools/pages.py $$(grep -rl '^```text' README.md docs --include='*.md' | grep -v battery)

battery: .venv/ready
	$(BIN)/python -m pip install --quiet --editable ".[battery]"
	$(BIN)/python docs/_tools/pages.py docs/tutorials/battery.md

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --no-compile --editable ".[dev]"
	touch $@
