# Every target installs what it needs. Without uv on the PATH, a private copy goes into .tools/.
PYTHON ?= python3
UV := $(or $(shell command -v uv),.tools/bin/uv)

SYNC := $(UV) sync --quiet --frozen --inexact

# These start no service, browser or database server.
QUICK := tests/estimation tests/ingest tests/model tests/monitoring tests/simulation \
	--ignore tests/ingest/sources/test_commands.py --ignore tests/estimation/test_mechanisms.py

.PHONY: install demo test test-quick test-long test-fleet coverage lint hooks benchmarks

install: $(UV)
	$(SYNC) --all-extras

demo: $(UV)
	$(SYNC) --no-dev
	.venv/bin/stiffwatch demo $(ARGS)

test: install
	.venv/bin/pytest -n 2 --dist worksteal $(ARGS)

test-quick: install
	.venv/bin/pytest -n 2 --dist worksteal $(QUICK) $(ARGS)

coverage: install
	.venv/bin/pytest -n 2 --dist worksteal --cov --cov-report term --cov-report html $(ARGS)

test-long: install
	.venv/bin/pytest -n 2 --dist worksteal -m long $(ARGS)

test-fleet: install
	.venv/bin/pytest -m fleet $(ARGS)

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

hooks: install
	.venv/bin/pre-commit install

benchmarks: $(UV)
	$(SYNC) --all-extras --group benchmarks
	for name in $(or $(ONLY),accuracy ambient tuning identification speed windows scale papers load fleet); do \
	  OPENBLAS_NUM_THREADS=1 .venv/bin/python -m benchmarks.$$name || exit 1; \
	done

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv
