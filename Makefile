# Every target installs what it needs. Without uv on the PATH, a private copy goes into .tools/.
PYTHON ?= python3
UV := $(or $(shell command -v uv),.tools/bin/uv)

.PHONY: install demo test lint benchmarks

install: $(UV)
	$(UV) sync --quiet --frozen

demo: install
	.venv/bin/stiffwatch demo $(ARGS)

test: install
	$(UV) run --frozen pytest -n 2 --dist worksteal $(ARGS)

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

benchmarks: $(UV)
	$(UV) sync --quiet --frozen --group benchmarks
	for name in $(or $(ONLY),accuracy speed scale papers load); do \
	  OPENBLAS_NUM_THREADS=1 .venv/bin/python -m benchmarks.$$name || exit 1; \
	done

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv
