# Every target installs what it needs. Without uv on the PATH, a private copy goes into .tools/.
PYTHON ?= python3
UV := $(or $(shell command -v uv),.tools/bin/uv)

SYNC := $(UV) sync --quiet --frozen --inexact

.PHONY: install demo test test-fleet lint benchmarks

install: $(UV)
	$(SYNC) --all-extras

demo: $(UV)
	$(SYNC) --no-dev
	.venv/bin/stiffwatch demo $(ARGS)

test: install
	.venv/bin/pytest -n 2 --dist worksteal $(ARGS)

test-fleet: install
	.venv/bin/pytest -m fleet $(ARGS)

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

benchmarks: $(UV)
	$(SYNC) --all-extras --group benchmarks
	for name in $(or $(ONLY),accuracy speed scale papers load fleet); do \
	  OPENBLAS_NUM_THREADS=1 .venv/bin/python -m benchmarks.$$name || exit 1; \
	done

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv
