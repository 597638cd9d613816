PYTHON ?= python3
BIN := .venv/bin
NEWEST := .venv-newest/bin
PYTEST := pytest -n auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

# What leans most on PyAV, the command line and the stored formats.
NEWEST_TESTS := tests/video tests/encoders tests/scoring/test_compare.py tests/cli/test_compare.py \
	tests/released tests/kernels/test_cache.py tests/modify/test_commands.py

# Without bytecode, every process that a test starts would compile torch again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-all test-newest bench reference pictures install install-newest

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

HD ?= ../shared/clips/street_1080p.264
CIF ?= ../shared/clips/foreman_cif.264

bench: .venv/has-dev
	$(BIN)/python scripts/benchmarks/run_all.py "$(HD)" "$(CIF)" $(BENCH_FLAGS)

reference: install
	$(BIN)/python scripts/docs/reference.py

pictures: .venv/has-dev
	$(BIN)/python scripts/docs/pictures.py $(if $(wildcard $(CIF)),--foreman "$(CIF)")

install-newest: | $(NEWEST)/python
	$(NEWEST)/python -m pip install --quiet --no-compile --upgrade --upgrade-strategy eager --editable '.[dev]'

test-newest: install-newest
	$(NEWEST)/python -c 'import av, sys; print("Python", sys.version, "with PyAV", av.__version__)'
	$(NEWEST)/$(PYTEST) $(NEWEST_TESTS)

install: .venv/has-gpuqa

$(BIN)/python:
	$(PYTHON) -m venv .venv

$(NEWEST)/python:
	"$$($(PYTHON) scripts/newest_python.py)" -m venv .venv-newest

.venv/has-gpuqa: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --editable .
	touch $@

.venv/has-dev: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --no-compile --editable '.[dev]'
	touch $@ .venv/has-gpuqa
