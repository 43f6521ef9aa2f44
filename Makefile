PYTHON ?= python3
BIN := .venv/bin
PYTHON_READY := .venv/.installed
NODE_READY := node_modules/.installed
# The npm wrapper drops Forge's exit status, so checks call the binary itself.
FORGE = $$(ls node_modules/@foundry-rs/forge-*/bin/forge | head -n 1)

.PHONY: setup demo test lint compile bench

setup: $(PYTHON_READY) $(NODE_READY)

demo: $(PYTHON_READY)
	$(BIN)/themis demo

test: setup
	$(BIN)/pytest -n 2

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy themis_client scripts $(wildcard examples)
	$(FORGE) fmt --check
	$(FORGE) lint --deny warnings
	$(BIN)/python scripts/compile.py --check

compile: setup
	$(BIN)/python scripts/compile.py

bench: setup
	$(BIN)/python scripts/benchmark.py

$(PYTHON_READY): pyproject.toml requirements-dev.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements-dev.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-build-isolation -e .
	touch $@

$(NODE_READY): package.json package-lock.json
	npm ci --ignore-scripts
	touch $@
