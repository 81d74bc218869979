# Every target sets up what it needs in .venv. Choose the interpreter with `make PYTHON=python3.13 ...`.
PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo explore test test-quick lint bench check-install check-xppaut test-lowest

demo: .venv/.installed-demo
	$(BIN)/regimescan run schouten-discrete-death --axis delta=0.1:1:1024 --axis theta=0.5:30:1024 --out map.zarr --plot map.png

# ARGS replaces the demo's plane with any MODEL and options, or a STORE.
explore: .venv/.installed-explore
	$(BIN)/regimescan explore $(or $(ARGS),schouten-discrete-death --axis delta=0.1:1 --axis theta=0.5:30)

test: lint
	$(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal $(ARGS)

# A sample of the tests of every package, for use while you work.
test-quick: .venv/.installed-test
	$(BIN)/python -m pytest -n auto --maxprocesses 8 --dist worksteal $$(grep -v '^#' tests/quick.txt) $(ARGS)

lint: .venv/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Slow: installs a wheel, and then the last commit, into a new environment, and runs the demo from each.
check-install:
	PYTHON=$(PYTHON) .ci/check-install

# Needs xppaut and its examples, as Debian installs them: compares trajectories with the real program's.
check-xppaut: .venv/.installed-demo
	$(BIN)/python tests/model/xppaut/compare.py $(ARGS)

# Slow: the tests that use the dependencies, with each at its lower bound. That needs Python 3.11.
test-lowest: | $(BIN)/pip
	PYTHON=$(PYTHON) .ci/test-lowest $(ARGS)

bench: .venv/.installed-bench
	$(BIN)/python -m benchmarks $(ARGS)

# The extra `compiler` is a large download, so it is added only where the machine has no compiler.
COMPILER := $(shell c++ --version >/dev/null 2>&1 || clang++ --version >/dev/null 2>&1 || echo compiler)
TARGET_demo := .$(COMPILER:%=[%])
TARGET_explore := .[explore$(COMPILER:%=,%)]
TARGET_test := .[test]
TARGET_bench := .[bench$(COMPILER:%=,%)]

.venv/.installed-%: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable "$(TARGET_$*)"
	@touch $@

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: try make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv
