PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
# Tests share the cores, so idle threads must not spin. They start hundreds of Pythons, which need the bytecode.
PYTEST := OMP_WAIT_POLICY=passive OPENBLAS_THREAD_TIMEOUT=4 PYTHONDONTWRITEBYTECODE= $(BIN)/pytest

.PHONY: demo test test-slow test-servers lint docs wheel lowest benchmark lock

demo: $(VENV)/installed
	$(BIN)/geoflow demo

# Three processes fill two cores, since some tests only wait.
test: $(VENV)/installed-test
	$(PYTEST) -n 3 --dist loadfile -m "not slow and not servers"

# Tests that share a costly fixture are marked as a group, and stay in one process.
test-slow: $(VENV)/installed-test
	$(PYTEST) -n 4 --dist loadgroup -m "slow and not servers"

# Needs SLURM, root, and SeaweedFS's weed on PATH: see docs/development.md. Each file starts its own servers.
test-servers: $(VENV)/installed-test
	$(PYTEST) -n 2 --dist loadfile -m servers

lint: $(VENV)/installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/installed-test
	$(BIN)/sphinx-build --quiet --fail-on-warning docs build/site

wheel: $(VENV)/installed-test
	$(BIN)/python .ci/check_wheel.py

lowest: $(VENV)/installed-test
	$(BIN)/python .ci/check_wheel.py requirements-lowest.txt

# geoidlab asks for NumPy 1, and its integration runs on 2.
benchmark: $(VENV)/installed-test
	$(BIN)/pip install --quiet -c requirements-test.txt gpboost==1.8.0 numba-progress tqdm
	$(BIN)/pip install --quiet --no-deps geoidlab==0.1.0
	$(BIN)/python -m benchmarks $(ARGS)

UNIVERSAL := --quiet --universal --python-version 3.11 --no-header --no-annotate
LOWEST := --quiet --resolution lowest-direct --python-version 3.11 --no-header --no-annotate
lock:
	uv pip compile $(UNIVERSAL) pyproject.toml --extra test --extra docs --extra s3 -o requirements-test.txt
	uv pip compile $(UNIVERSAL) pyproject.toml -c requirements-test.txt -o requirements.txt
	uv pip compile $(UNIVERSAL) pyproject.toml --extra s3 --extra dashboard -c requirements-test.txt -o deploy/requirements.txt
	rm -f requirements-lowest.txt
	uv pip compile $(LOWEST) pyproject.toml -o requirements-lowest.txt

$(VENV)/installed: requirements.txt pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --no-deps -r requirements.txt
	$(BIN)/pip install --quiet --no-deps -e .
	touch $@

$(VENV)/installed-test: $(VENV)/installed requirements-test.txt
	$(BIN)/pip install --quiet --no-deps -r requirements-test.txt
	touch $@
