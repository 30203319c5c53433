PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(shell find io/kernels -name '*.[ch]')

.PHONY: install test test-flink lint

install: .venv/installed

.venv/installed: pyproject.toml setup.py $(KERNELS)
	test -d .venv || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable '.[dev]'
	touch $@

test: install
	$(BIN)/python -m pytest --numprocesses auto

test-flink: install
	$(BIN)/python -m pip install --quiet --editable '.[flink]'
	$(BIN)/python -m pytest -m flink

# mypy needs to see the three folders under the name that they install as.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/seedbeam
	ln -sfn ../../../io ../../../transforms ../../../pipeline build/typing/seedbeam/
	MYPYPATH=build/typing $(BIN)/mypy -p seedbeam
