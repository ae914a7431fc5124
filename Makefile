PYTHON ?= python3
VENV ?= .venv
SEED ?= 1
COUNT ?= 60
PATIENCE ?= 40
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip install --quiet --constraint constraints.txt

.PHONY: install demo test lint docs test-plugins test-lowest mutants clean

install: $(VENV)/.installed

demo: install
	$(BIN)/qpm demo

test: $(VENV)/.installed-test
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -n auto --maxprocesses 4 -q

lint: $(VENV)/.installed-test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# The notebooks run here, and any warning fails the build.
docs: $(VENV)/.installed-docs
	rm -rf build/site build/doctrees build/jupyter_execute
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m sphinx --quiet --fail-on-warning \
		--conf-dir docs --doctree-dir build/doctrees . build/site
	@echo "The site is at build/site/index.html."

# Braket's own pins clash with constraints.txt, so the plugins get an environment of their own.
test-plugins:
	$(PYTHON) -m venv .venv-plugins
	.venv-plugins/bin/python -m pip install --quiet --editable ".[qiskit,cirq,qulacs,braket,ionq]" \
		pytest $(shell grep '^torch==' constraints.txt)
	.venv-plugins/bin/python -m pytest -q -rs tests/devices/test_plugins.py

# Every dependency at the lowest release that pyproject.toml allows. Tests of extras are left out.
test-lowest:
	$(PYTHON) -m venv .venv-lowest
	$(PYTHON) tests/lowest.py > .venv-lowest/lowest.txt
	.venv-lowest/bin/python -m pip install --quiet --constraint .venv-lowest/lowest.txt \
		--editable . pytest
	OMP_NUM_THREADS=1 .venv-lowest/bin/python -m pytest -q qpm tests/search tests/trainer \
		tests/encodings tests/devices tests/cli/test_main_job.py tests/cli/test_grover.py \
		--ignore tests/trainer/test_coarse.py

# Plants COUNT faults in a copy of the code. Each meets up to PATIENCE seconds of its tests.
mutants: $(VENV)/.installed-mutants
	OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python tools/mutants.py \
		--seed $(SEED) --count $(COUNT) --seconds $(PATIENCE)

clean:
	rm -rf $(VENV) .venv-plugins .venv-lowest build dist *.egg-info

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml constraints.txt | $(BIN)/python
	@echo "Installing qpm into $(VENV); this takes a few minutes."
	$(PIP) --editable .
	touch $@

$(VENV)/.installed-test: $(VENV)/.installed
	@echo "Installing the test tools."
	$(PIP) --editable ".[test]"
	touch $@

$(VENV)/.installed-mutants: $(VENV)/.installed-test
	@echo "Installing the mutation tools."
	$(PIP) --editable ".[mutants]"
	touch $@

$(VENV)/.installed-docs: $(VENV)/.installed
	@echo "Installing the documentation tools."
	$(PIP) --editable ".[docs]"
	touch $@
