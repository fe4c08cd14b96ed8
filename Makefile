PYTHON ?= python3
BIN := .venv/bin
# Two workers share the cores, so BLAS threads would only wait for each other.
PYTEST := OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile
# The tested versions, for what is installed and for what builds it.
PIP := PIP_CONSTRAINT=constraints.txt PIP_BUILD_CONSTRAINT=constraints.txt $(BIN)/python -m pip
# XLA compiles sooner at this level. test-newest compiles as users do.
QUICK_COMPILE ?= XLA_FLAGS=--xla_backend_optimization_level=1
NEWEST_PYTHON ?= python3.13

# XLA's CUDA compiler and ptxas, with which the tests compile the GPU's kernels on any Linux machine.
CUDA := $(if $(filter Linux,$(shell uname)),.venv/cuda)

.PHONY: demo docs test test-all test-lowest test-newest constraints lint

demo: .venv/installed
	$(BIN)/awrax demo --overwrite

docs: .venv/installed-dev
	$(BIN)/mkdocs build --strict

test: .venv/installed-dev
	$(QUICK_COMPILE) $(PYTEST) -m "not slow"

test-all: .venv/installed-dev $(CUDA)
	$(QUICK_COMPILE) $(PYTEST)

# Every direct dependency at its lower bound, on the oldest Python. It needs a network, so CI skips it.
test-lowest: .venv/installed-dev
	$(BIN)/uv venv --clear --python 3.11 .venv/lowest
	$(BIN)/uv pip install --python .venv/lowest --resolution lowest-direct --only-binary :all: \
		--requirements pyproject.toml --extra geo --extra cluster --extra bmi
	$(BIN)/uv pip install --python .venv/lowest --editable . pytest hypothesis
	OPENBLAS_NUM_THREADS=1 .venv/lowest/bin/pytest tests/lowest.py

# The newest release of everything, whatever constraints.txt says.
test-newest: .venv/installed-dev
	$(BIN)/uv venv --clear --python $(NEWEST_PYTHON) .venv/newest
	$(BIN)/uv pip install --quiet --python .venv/newest --upgrade --compile-bytecode --editable ".[dev]"
	$(subst $(BIN),.venv/newest/bin,$(PYTEST)) -m "not slow or newest"

# Moves every pin to its newest release. Commit the result only once the tests pass with it.
constraints: .venv/installed-dev
	printf 'hatchling\neditables\nsetuptools\n' | $(BIN)/uv pip compile --quiet pyproject.toml - --extra dev \
		--universal --python-version 3.11 --upgrade --no-annotate --no-emit-package awrax \
		--custom-compile-command "make constraints" --output-file constraints.txt

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

.venv/cuda: .venv/installed-dev
	jax=$$($(BIN)/python -c 'import jaxlib; print(jaxlib.__version__)') && rm -rf $@ && \
	$(BIN)/uv pip install --quiet --python .venv --target $@ --no-deps jax-cuda12-pjrt==$$jax \
		jax-cuda12-plugin==$$jax nvidia-cuda-nvcc-cu12==12.9.86 nvidia-cuda-runtime-cu12==12.9.79

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	$(PIP) install --quiet --editable .
	touch $@

.venv/installed-dev: .venv/installed
	$(PIP) install --quiet --editable ".[dev]"
	$(BIN)/python -m compileall -q awrax kernels calibration
	touch $@
