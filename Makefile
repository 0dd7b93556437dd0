PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test test-compose lint benchmarks protocol constraints

demo: .venv/installed
	$(BIN)/gridparley run

# Two workers mostly wait, as they take the tests that follow the wall clock.
test: .venv/installed-dev
	$(BIN)/pytest -n 4 --dist loadgroup --no-loadscope-reorder

test-compose: .venv/installed-dev
	$(BIN)/pytest -v tests/compose

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

benchmarks: .venv/installed-dev
	$(BIN)/python benchmarks/speed.py

protocol: .venv/installed
	$(BIN)/python protocol/generate.py

constraints: .venv/installed-dev
	$(BIN)/pip freeze --exclude-editable > constraints.txt

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/installed: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[all]"
	$(BIN)/python -m compileall -q agents
	@touch $@

.venv/installed-dev: pyproject.toml constraints.txt | $(BIN)/pip
	$(BIN)/pip install --quiet -c constraints.txt -e ".[all,dev]"
	$(BIN)/python -m compileall -q agents
	@touch $@ .venv/installed
