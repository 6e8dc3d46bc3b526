# Each target sets up what it needs, in .venv.
PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 4 --dist loadfile

.PHONY: demo install test test-processes lint bench peers docs data pins

demo: .venv/.app ## Serve generated data, with the dashboard
	$(BIN)/driftrec demo

install: .venv/.app ## Put the command in .venv/bin

test: .venv/.test ## Run the tests
	$(PYTEST) -m 'not processes'

test-processes: .venv/.test ## Run those with real servers, and the quick ones on PostgreSQL
	$(PYTEST) -m processes

lint: .venv/.test .venv/.lint ## Check style, types and layers
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/.bench ## Measure speed; needs wrk
	$(BIN)/python -m benchmarks.speed

peers: .venv/.bench ## Measure accuracy beside other libraries
	$(BIN)/python -m benchmarks.peers

docs: .venv/.app ## Regenerate the reference pages and the client's types
	$(BIN)/python -m docs.generate

data: .venv/.app ## Download the three real logs into data/; untried against their publishers
	$(BIN)/python -m benchmarks.download

pins: | $(BIN)/python ## Pin the image's dependencies at their newest allowed versions
	$(BIN)/python .ci/pins.py

$(BIN)/python:
	$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "driftrec needs Python 3.11 or later: try make PYTHON=python3.12")'
	$(PYTHON) -m venv .venv

# Python compiles the few modules that it imports, in less time than pip compiles them all.
.venv/.app: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable '.[$*]'
	touch $@
