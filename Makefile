PYTHON ?= python3
BIN := .venv/bin
KERNELS := $(shell find io/kernels -name '*.[ch]')

# Without cached bytecode, every command would spend a second compiling seedbeam.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo docs bench fuzz test test-slow test-prism lint

# The product alone, and the product with the tools and judges of its tests.
.venv/product: EXTRAS :=
.venv/installed: EXTRAS := [dev]
.venv/product .venv/installed: pyproject.toml setup.py $(KERNELS)
	test -d .venv || $(PYTHON) -m venv .venv
	@echo 'Installing the dependencies and compiling the kernels takes a few minutes, once.'
	$(BIN)/python -m pip install --quiet --editable '.$(EXTRAS)'
	$(BIN)/python -m compileall -q io transforms pipeline
	touch .venv/product $@

install: .venv/installed

demo: .venv/product
	rm -rf demo
	$(BIN)/python -m benchmarks.demo demo
	$(BIN)/seedbeam migrate demo/source demo/archive --metadata demo/stations.xml

docs: .venv/product
	$(BIN)/python docs/generate.py

bench: install
	$(BIN)/python -m benchmarks $(SECTIONS)

test: install
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal

test-slow: install
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal -m 'slow and not prism'

# Needs Go. It takes a few minutes, once.
build/prism:
	GOBIN=$(CURDIR)/build go install github.com/apache/beam/sdks/v2/go/cmd/prism@v2.78.0

# Prism listens on every interface, so it gets a network of its own that has only loopback.
test-prism: install build/prism
	PRISM=$(CURDIR)/build/prism unshare --net $(if $(filter 0,$(shell id -u)),,--map-root-user) \
	  sh -c 'ip link set lo up && $(BIN)/python -m pytest --numprocesses auto --dist worksteal -m prism'

# Needs clang and its sanitizer runtimes. TARGETS chooses some; each runs for SECONDS of CPU time.
SECONDS ?= 300
fuzz: install
	$(BIN)/python -m pip install --quiet --editable '.[fuzz]'
	PYTHONPATH=tests $(BIN)/python -m fuzz --seconds $(SECONDS) $(TARGETS)

# mypy needs to see the three folders under the name that they install as.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/seedbeam
	ln -sfn ../../../io ../../../transforms ../../../pipeline build/typing/seedbeam/
	MYPYPATH=build/typing $(BIN)/mypy -p seedbeam
