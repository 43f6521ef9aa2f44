PYTHON ?= python3
BIN := .venv/bin
PYTHON_READY := .venv/.installed
NODE_READY := node_modules/.installed
# The npm wrapper drops Forge's exit status, so checks call the binary itself.
FORGE = $$(ls node_modules/@foundry-rs/forge-*/bin/forge | head -n 1)
CRATE := --manifest-path native/Cargo.toml
# With cargo itself, so that installing Rust later brings the native core.
NATIVE := native/Cargo.toml $(wildcard native/src/*.rs) $(shell command -v cargo)
PUBLIC_MODULES := errors files report testing centralized
GETH_VERSION := v1.17.10
GETH := .tools/geth-$(GETH_VERSION)/geth

.PHONY: setup demo test test-slow test-all test-postgres test-geth lint docs coverage compile gas bench slither

setup: $(PYTHON_READY) $(NODE_READY)

demo: $(PYTHON_READY)
	$(BIN)/themis demo

test: setup
	$(BIN)/pytest -n 2 -m "not slow and not geth and not postgres"

test-slow: setup
	$(BIN)/pytest -n 2 -m "slow and not postgres"

test-all: setup
	$(BIN)/pytest -n 2

# Needs the programs of Debian's `postgresql` and `pgbouncer`. It starts servers of its own.
test-postgres: setup
	$(BIN)/pytest -n 2 -m postgres

# Needs Go. The campaign runs in real time, so these tests run one at a time, and not in CI.
test-geth: $(PYTHON_READY) $(GETH)
	THEMIS_GETH="$(CURDIR)/$(GETH)" $(BIN)/pytest -m geth tests/geth

lint: setup
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-cache
	$(BIN)/mypy themis_client scripts $(wildcard examples)
	cargo fmt $(CRATE) --check
	PYO3_BUILD_EXTENSION_MODULE=1 cargo clippy --quiet $(CRATE) -- --deny warnings
	$(FORGE) fmt --check
	$(FORGE) lint --deny warnings
	$(BIN)/python scripts/compile.py --check
	$(BIN)/python scripts/gas_snapshot.py --check

docs: $(PYTHON_READY)
	$(BIN)/pdoc -o build/api -t scripts/api_reference themis_client \
		$(addprefix themis_client.,$(PUBLIC_MODULES))

coverage: setup
	$(BIN)/coverage erase
	$(BIN)/coverage run -m pytest -n 2 -m "not slow and not geth and not postgres"
	$(BIN)/coverage combine --quiet
	$(BIN)/coverage html --quiet --directory build/coverage/html
	$(BIN)/coverage report --skip-covered

compile: setup
	$(BIN)/python scripts/compile.py

gas: setup
	$(BIN)/python scripts/gas_snapshot.py

bench: setup
	$(BIN)/python scripts/benchmark.py $(ARGS)

# Slither cannot share an environment with web3 8.
slither: setup
	test -x .venv/slither/bin/slither || { $(PYTHON) -m venv .venv/slither && \
		.venv/slither/bin/pip install --quiet slither-analyzer==0.11.6; }
	PATH="$(CURDIR)/$$(dirname $(FORGE)):$$PATH" .venv/slither/bin/slither . --fail-medium \
		--filter-paths 'node_modules|contracts/test' \
		--exclude-informational --exclude-optimization --exclude-low

$(GETH):
	GOBIN="$(CURDIR)/$(@D)" go install github.com/ethereum/go-ethereum/cmd/geth@$(GETH_VERSION)

$(PYTHON_READY): pyproject.toml setup.py requirements-dev.txt $(NATIVE)
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -r requirements-dev.txt
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-build-isolation -e .
	touch $@

$(NODE_READY): package.json package-lock.json
	npm ci --ignore-scripts
	touch $@
