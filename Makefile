PYTHON ?= python3
BIN := .venv/bin
# Two workers share the cores, so BLAS threads would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile

.PHONY: demo docs test test-all test-lowest lint

demo: .venv/installed
	$(BIN)/awrax demo --overwrite

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

test: .venv/installed-dev
	$(PYTEST) -m "not slow"

test-all: .venv/installed-dev
	$(PYTEST)

# Every direct dependency at its lower bound, on the oldest Python. It needs a network, so CI skips it.
test-lowest: .venv/installed
	$(BIN)/python -m pip install --quiet uv
	$(BIN)/uv venv --clear --python 3.11 .venv/lowest
	$(BIN)/uv pip install --python .venv/lowest --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml --extra geo --extra cluster --extra bmi
	$(BIN)/uv pip install --python .venv/lowest --editable . pytest hypothesis
	OPENBLAS_NUM_THREADS=1 .venv/lowest/bin/pytest tests/lowest.py

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/python -m pip install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q awrax kernels calibration
	touch $@
