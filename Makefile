PYTHON ?= python3
BIN := .venv/bin
PACKAGES := cli core edge hw offline tui

ARCH ?= $(shell uname -m)
DEVICE_PYTHON ?= 3.11
GLIBC ?= 2.36
EXTRAS ?= basler

.PHONY: demo quick test lint types manual pictures kernels bench-tools bundle

demo: .venv/base
	$(BIN)/swarmscope demo --out build/demo

# Tests start the command hundreds of times, so its bytecode is made once. Each worker has a core to itself,
# on which the numerical libraries' own threads would only wait for each other.
test: .venv/compiled
	$(BIN)/python -m compileall -q $(PACKAGES)
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal

# Each stage by itself, on small drawn inputs. Whole runs are left to `make test`.
QUICK := $(addprefix tests/core/,background streaks tracking couples cameras/test_geometry.py cameras/test_water.py \
	test_kernels.py) $(addprefix tests/offline/,analysis behaviour/test_states.py behaviour/test_regions.py $(addprefix swarm/test_,clocks.py corrections.py cutting.py \
	links.py shake.py))

quick: .venv/installed
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --numprocesses 2 --dist worksteal --quiet $(QUICK)

lint: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports

# mypy does not follow setuptools' folder mapping, so the namespace is laid out with links.
types: .venv/installed
	rm -rf build/types && mkdir -p build/types/swarmscope
	for package in $(PACKAGES); do ln -s ../../../$$package build/types/swarmscope/; done
	MYPYPATH=build/types $(BIN)/mypy --strict -p swarmscope
	tsc --noEmit --allowJs --checkJs --strict --noUnusedLocals --target es2022 --module es2022 offline/viewer/page/*.js

# The command reference is written afresh from the program. A broken link or anchor stops the build.
manual: .venv/docs
	$(BIN)/python docs/tools/command_reference.py
	NO_MKDOCS_2_WARNING=1 $(BIN)/mkdocs build --strict
	@echo "Open build/manual/index.html"

# The manual's pictures, and the outputs that its tutorials show. It needs Chromium.
pictures: .venv/installed
	$(BIN)/python docs/tools/pictures.py

# The list of kernels to compile ahead. A test fails when it is out of date.
kernels: .venv/installed
	$(BIN)/python tests/kernel_list.py

bundle: manual
	PYTHON=$(PYTHON) sh bundle/build.sh $(ARCH) $(DEVICE_PYTHON) $(EXTRAS) $(GLIBC)

bench-tools: .venv/installed
	$(BIN)/pip install --quiet -c constraints.txt -e ".[bench]"

# One environment, filled only as far as a target needs. Only the last of these brings PyTorch.
.venv/base: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e .
	touch $@

.venv/docs: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[docs]"
	touch .venv/base $@

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet -c constraints.txt -e ".[basler,cluster,docs,events,genicam,learn,dev]"
	touch .venv/base .venv/docs $@

# Or both of the tests' workers would compile the same kernels, while a test that waits for one runs out of time.
.venv/compiled: .venv/installed
	$(BIN)/swarmscope compile
	touch $@
