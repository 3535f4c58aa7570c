# Each target makes the virtual environment that it needs. Set PYTHON to choose the interpreter.
PYTHON ?= python3
PIP = -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: bench test quick lint docs

bench: .venv/installed
	.venv/bin/python -m benchmarks.headline

test: .venv-dev/installed
	.venv-dev/bin/python -m pytest --quiet --numprocesses auto --dist worksteal

quick: .venv-dev/installed
	.venv-dev/bin/python -m pytest --quiet --numprocesses auto --dist worksteal -m "not slow"

lint: .venv-dev/installed
	.venv-dev/bin/ruff check .
	.venv-dev/bin/ruff format --check .
	.venv-dev/bin/mypy
	.venv-dev/bin/lint-imports

docs: .venv-dev/installed
	.venv-dev/bin/mkdocs build --strict

.venv/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv
	.venv/bin/python $(PIP) --editable .
	touch $@

.venv-dev/installed: pyproject.toml constraints.txt
	$(PYTHON) -m venv .venv-dev
	.venv-dev/bin/python $(PIP) --editable '.[agents,cluster,dev,docs,tables]'
	touch $@
