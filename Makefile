PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/python -m pytest --numprocesses auto --dist worksteal
PIP ?= $(BIN)/python -m pip
KERNELS := $(shell find io/kernels -name '*.[ch]')

# Without cached bytecode, every command would spend a second compiling seedbeam.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo docs bench fuzz servers test test-slow test-moto test-prism lint
.PHONY: test-versions test-lowest test-newest newest-python sdist

# Checked first, or a .venv of the wrong Python would stay and fail every later try.
REQUIRE_PYTHON := import sys; sys.version_info >= (3, 11) or \
  sys.exit("seedbeam needs Python 3.11 or later. Name one, as in: make demo PYTHON=python3.12")

# The product alone, and the product with the tools and judges of its tests.
.venv/product: EXTRAS :=
.venv/installed: EXTRAS := [dev]
.venv/product .venv/installed: pyproject.toml setup.py $(KERNELS)
	@test -d .venv || $(PYTHON) -c '$(REQUIRE_PYTHON)'
	@test -d .venv || $(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }
	@echo 'Installing the dependencies and compiling the kernels takes a few minutes, once.'
	$(PIP) install --quiet --editable '.$(EXTRAS)'
	@$(BIN)/python -m compileall -q io transforms pipeline
	@touch .venv/product $@

install: .venv/installed

demo: .venv/product
	rm -rf demo
	$(BIN)/python -m benchmarks.demo demo
	$(BIN)/seedbeam migrate demo/source demo/archive --metadata demo/stations.xml

docs: .venv/product
	$(BIN)/python docs/generate.py

# Real servers for the tests and benchmarks, which find them here. Needs micromamba.
CONDA_CREATE := micromamba create --yes --quiet --override-channels --channel conda-forge --prefix
servers: build/servers/bin/minio
build/servers/bin/minio:
	$(CONDA_CREATE) $(CURDIR)/build/servers minio-server rclone

bench: install
	$(BIN)/python -m benchmarks $(SECTIONS)

test: install
	$(PYTEST)

test-slow: install
	$(PYTEST) -m 'slow and not prism'

# What `make test` meets where MinIO is not installed.
test-moto: install
	SEEDBEAM_S3=moto $(PYTEST) -k s3 tests/io

# The end-to-end test on a wheel, with the lowest versions that pyproject.toml allows, and with the
# newest Python that Beam supports.
UV := $(BIN)/uv --quiet --no-python-downloads
NEWEST_PYTHON := 3.14
test-versions: test-lowest test-newest
test-lowest: INTERPRETER := $(BIN)/python
test-lowest: REQUIREMENTS := --requirement build/lowest.txt
test-lowest: build/lowest.txt
test-newest: INTERPRETER := build/python-$(NEWEST_PYTHON)/bin/python
test-newest: newest-python
test-lowest test-newest: sdist servers
	$(UV) venv --clear --python $(INTERPRETER) build/$@
	$(UV) build --wheel --python build/$@ --out-dir build/$@/dist build/sdist/*.tar.gz
	$(UV) pip install --python build/$@ --only-binary :all: $(REQUIREMENTS) pytest build/$@/dist/*.whl
	env -u PYTHONPATH SEEDBEAM_S3=minio build/$@/bin/pytest --noconftest -m versions \
	  tests/test_end_to_end.py

sdist: install
	rm -rf build/sdist
	$(UV) build --sdist --python $(BIN)/python --out-dir build/sdist

# Every lower bound as a pin. A resolver's own "lowest" would pass over a bound that cannot be met.
LOWEST := import tomllib; project = tomllib.load(open("pyproject.toml", "rb"))["project"]; \
  extras = project["optional-dependencies"]; \
  print("\n".join(project["dependencies"] + extras["dask"] + extras["obspy"]).replace(">=", "=="))
build/lowest.txt: pyproject.toml | install
	mkdir -p build
	$(BIN)/python -c '$(LOWEST)' > $@

newest-python: build/python-$(NEWEST_PYTHON)
build/python-$(NEWEST_PYTHON):
	$(CONDA_CREATE) $(CURDIR)/$@ python=$(NEWEST_PYTHON)

# Needs Go. It takes a few minutes, once.
build/prism:
	GOBIN=$(CURDIR)/build go install github.com/apache/beam/sdks/v2/go/cmd/prism@v2.78.0

# Prism listens on every interface, so it gets a network of its own that has only loopback.
test-prism: install build/prism
	PRISM=$(CURDIR)/build/prism unshare --net $(if $(filter 0,$(shell id -u)),,--map-root-user) \
	  sh -c 'ip link set lo up && $(PYTEST) -m prism'

# Needs clang and its sanitizer runtimes. TARGETS chooses some; each runs for SECONDS of CPU time.
SECONDS ?= 300
fuzz: install
	$(PIP) install --quiet --editable '.[fuzz]'
	PYTHONPATH=tests $(BIN)/python -m fuzz --seconds $(SECONDS) $(TARGETS)

# mypy needs to see the three folders under the name that they install as.
lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	mkdir -p build/typing/seedbeam
	ln -sfn ../../../io ../../../transforms ../../../pipeline build/typing/seedbeam/
	MYPYPATH=build/typing $(BIN)/mypy -p seedbeam
