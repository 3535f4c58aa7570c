# Each target makes the virtual environment that it needs. Set PYTHON to choose the interpreter.
PYTHON ?= python3
PIP = -m pip install --quiet --disable-pip-version-check --constraint constraints.txt

.PHONY: bench test lint docs

bench: .venv/installed
	.venv/bin/gap-bench run --policies greedy,sam-max,sam-lp,sam-mix,resolve,ppo \
		--dim 1,2 --graphs 200 --episodes 2 --plot results/bench.png

test: .venv-dev/installed
	.venv-dev/bin/python -m pytest --quiet --numprocesses auto --dist worksteal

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
