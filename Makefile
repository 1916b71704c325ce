# Every target installs what it needs. Without uv on the PATH, a private copy goes into .tools/.
PYTHON ?= python3
UV := $(or $(shell command -v uv),.tools/bin/uv)

.PHONY: install demo test lint

install: $(UV)
	$(UV) sync --quiet --frozen

demo: install
	.venv/bin/stiffwatch demo $(ARGS)

test: install
	$(UV) run --frozen pytest $(ARGS)

lint: install
	.venv/bin/ruff check .
	.venv/bin/ruff format --check .
	.venv/bin/mypy
	.venv/bin/lint-imports

.tools/bin/uv:
	$(PYTHON) -m venv .tools
	.tools/bin/pip install --quiet uv
