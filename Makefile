# Each target builds the environment that it needs, in a folder of this checkout.
PYTHON ?= python3
# The tests start many processes. Only the first that imports a module should have to compile it.
unexport PYTHONDONTWRITEBYTECODE
.PHONY: demo test test-all test-platforms lint benchmark

demo: .venv/ready
	mkdir -p demo
	.venv/bin/seston run lake --seed 1 --output demo/lake.nc --overwrite
	.venv/bin/seston report demo/lake.nc --output demo/lake.html --overwrite

test: .venv-dev/ready
	.venv-dev/bin/pytest -n auto --maxprocesses 4 --dist worksteal -m "not slow"

test-all: .venv-dev/ready
	.venv-dev/bin/pytest -n auto --maxprocesses 4 --dist worksteal

# Windows, ARM, and the oldest and newest libraries. See docs/reference/platforms.md.
SCRATCH ?= $(or $(TMPDIR),/tmp)/seston-platforms
test-platforms: .venv-dev/ready
	setsid --wait .venv-dev/bin/python tools/platforms/run.py "$(SCRATCH)" $(PLATFORMS)

lint: .venv-dev/ready
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy

benchmark:
	$(PYTHON) benchmarks/run.py

.venv/ready: pyproject.toml
	$(PYTHON) -m venv .venv
	.venv/bin/python -m pip install --quiet --editable .
	touch $@

# uv installs these packages four times as fast as pip does.
.venv-dev/ready: pyproject.toml
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/python -m pip install --quiet uv
	.venv-dev/bin/uv pip install --quiet --python .venv-dev/bin/python --editable ".[dev]"
	touch $@
