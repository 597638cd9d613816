PYTHON ?= python3
BIN := .venv/bin
NEWEST := .venv-newest/bin
PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# The torch that `make constraints` pins. The oldest Triton is that of the oldest torch in pyproject.toml.
TORCH := torch==2.14.1 torchvision==0.29.1
OLDEST_TRITON := 3.5.0

# A torch that is already in .venv stays, whatever its version or build.
INSTALLED_TORCH = $(shell $(BIN)/python -m pip list --format freeze | grep -i '^torch==')
PINNED = --constraint constraints.txt $(or $(INSTALLED_TORCH),--constraint constraints-torch.txt)

# What leans most on PyAV, pandas, Dask, the chart library, the command line and the stored formats.
NEWEST_TESTS := tests/video tests/encoders tests/analysis tests/batching tests/released tests/cli/test_compare.py \
	tests/scoring/test_compare.py tests/gpu/test_nvdec.py tests/kernels/test_cache.py tests/modify/test_commands.py \
	tests/experiment/results tests/experiment/test_cluster.py tests/report/test_framework.py
TRITON_TESTS := tests/kernels/test_ptx.py tests/kernels/test_triton.py

# Without bytecode, every process that a test starts would compile torch again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-newest test-triton bench reference pictures constraints install install-newest

demo: install
	$(BIN)/python scripts/demo.py

test: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache
	$(BIN)/$(PYTEST)

test-all: test
	$(BIN)/pytest -n auto --maxprocesses 4 -m slow
	$(MAKE) test-triton TRITON=3.6.0

test-newest: install-newest
	$(NEWEST)/python -c 'import av, sys; print("Python", sys.version, "with PyAV", av.__version__)'
	$(NEWEST)/$(PYTEST) $(NEWEST_TESTS)
	$(MAKE) test-triton TRITON=newest

# The kernels as another release of Triton compiles them. It stands in front of the one that torch brought.
TRITON ?= $(OLDEST_TRITON)
TRITON_FOLDER = $(CURDIR)/.venv/triton-$(TRITON)

test-triton: .venv/has-dev
	rm -rf "$(TRITON_FOLDER)"
	$(BIN)/python -m pip install --quiet --no-deps --no-compile --target "$(TRITON_FOLDER)" \
		triton$(if $(filter newest,$(TRITON)),,==$(TRITON))
	PYTHONPATH="$(TRITON_FOLDER)" $(BIN)/python -c 'import triton; print("Triton", triton.__version__)'
	PYTHONPATH="$(TRITON_FOLDER)" $(BIN)/pytest -n 2 $(TRITON_TESTS)

HD ?= ../shared/clips/street_1080p.264
CIF ?= ../shared/clips/foreman_cif.264

bench: .venv/has-dev
	$(BIN)/python scripts/benchmarks/run_all.py "$(HD)" "$(CIF)" $(BENCH_FLAGS)

reference: install
	$(BIN)/python scripts/docs/reference.py

pictures: .venv/has-dev
	$(BIN)/python scripts/docs/pictures.py $(if $(wildcard $(CIF)),--foreman "$(CIF)")

constraints: | $(BIN)/python
	$(BIN)/python -m pip install --quiet --upgrade uv
	$(BIN)/python scripts/make_constraints.py $(TORCH)

install: .venv/has-gpuqa

install-newest: | $(NEWEST)/python
	$(NEWEST)/python -m pip install --quiet --no-compile --upgrade --upgrade-strategy eager --editable '.[dev]'

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(NEWEST)/python:
	"$$($(PYTHON) scripts/newest_python.py)" -m venv .venv-newest

.venv/has-gpuqa: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install $(PINNED) --editable .
	touch $@

.venv/has-dev: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --no-compile $(PINNED) --editable '.[dev]'
	touch $@ .venv/has-gpuqa
