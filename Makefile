# The first run makes its own environment. PYTHON chooses the interpreter, and with it the PyMC
# generation; VENV lets two environments stand side by side.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

# Without compiled bytecode, every import of PyMC takes many seconds.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test test-slow test-oldest lint docs notebooks manual

demo: $(VENV)/.runs
	$(BIN)/python examples/demo.py

test: $(VENV)/.develops
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m "not slow"

test-slow: $(VENV)/.develops
	$(BIN)/python -m pytest -q -n 2 --dist worksteal -m slow

# Runs the notebooks, and writes their outputs into them.
notebooks: $(VENV)/.develops
	$(BIN)/python notebooks/refresh.py

# Runs the manual's examples, and writes their outputs and pictures into it.
manual: $(VENV)/.develops
	$(BIN)/python -m docs.refresh

# The tests again, with every dependency at the lowest version that pyproject.toml allows.
test-oldest:
	$(PYTHON) -m venv .venv-oldest
	$(PYTHON) .ci/oldest.py > .venv-oldest/pins.txt
	PIP_CONSTRAINT=.venv-oldest/pins.txt $(MAKE) test VENV=.venv-oldest

lint: $(VENV)/.develops
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.documents
	$(BIN)/mkdocs build --strict

$(VENV)/.documents: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --compile -e ".[docs]"
	touch $@

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.runs: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --compile -e .
	touch $@

$(VENV)/.develops: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --compile -e ".[dev]"
	touch $@ $(VENV)/.runs
