PYTHON ?= python3
PORT ?= 8000
BIN := .venv/bin
SOURCE := app engine migrations
LINTED := build/lint/tempervol

.PHONY: setup run test lint docs bench soak reproduce pins

setup: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("tempervol needs Python 3.11 or later: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --constraint constraints.txt --editable .
	@touch $@

.venv/installed-dev: .venv/installed
	$(BIN)/pip install --quiet --constraint constraints.txt --editable '.[dev]'
	@touch $@

run: setup
	$(BIN)/tempervol serve --port $(PORT)

# Many tests wait for servers and disks, so three processes keep even two cores busy.
test: .venv/installed-dev
	$(BIN)/python -c 'from tempervol.engine.runtime import warm_up; warm_up()'
	$(BIN)/pytest --numprocesses 3 --dist worksteal

# mypy and the import rules read the source folders as the one package that they install as.
lint: .venv/installed-dev
	$(BIN)/ruff check --output-format concise .
	$(BIN)/ruff format --check .
	rm -rf $(LINTED) && mkdir -p $(LINTED) && cp -R app/. engine migrations $(LINTED)
	$(BIN)/mypy $(LINTED)
	cd build/lint && ../../$(BIN)/lint-imports ../../pyproject.toml --no-cache

# Any warning fails it, as for a link to a page or a heading that is not there.
docs: .venv/installed-dev
	$(BIN)/python -m sphinx --quiet --fail-on-warning --fresh-env docs build/docs

bench: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ONLY)

soak: .venv/installed-dev
	$(BIN)/python -m benchmarks.soak $(ONLY)

reproduce: .venv/installed-dev
	$(BIN)/python -m benchmarks.studies $(ONLY)

# Moves every pin to the newest version that pyproject.toml allows.
pins:
	rm -rf build/pins && $(PYTHON) -m venv build/pins
	build/pins/bin/pip install --quiet '.[dev]'
	build/pins/bin/pip freeze --exclude tempervol > constraints.txt
