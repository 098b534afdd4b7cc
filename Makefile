PYTHON ?= python3
VENV ?= .venv
# Each file stays with one worker, so that its set-up is done once. tests/conftest.py orders them.
PYTEST = $(VENV)/bin/pytest -n auto --dist loadfile --no-loadscope-reorder

.PHONY: demo setup hooks test quick bounds lint lint-js docs benchmarks accuracy evidence campaign

demo: $(VENV)/.installed
	$(VENV)/bin/cellbench demo

setup: $(VENV)/.installed-all

hooks: $(VENV)/.installed-lint $(VENV)/.installed-hooks
	$(VENV)/bin/pre-commit install

test: $(VENV)/.installed-test
	$(PYTEST)

quick: $(VENV)/.installed-test
	$(PYTEST) -m quick

# Compiled code checks no index unless it is asked to. Such code is slower, so it is cached apart.
bounds: $(VENV)/.installed-test
	NUMBA_BOUNDSCHECK=1 NUMBA_CACHE_DIR=$(abspath $(VENV))/bounds-cache $(PYTEST) tests/estimators

benchmarks: $(VENV)/.installed-test
	$(VENV)/bin/python -m tests.benchmarks $(PARTS)

accuracy: $(VENV)/.installed-test
	$(VENV)/bin/python -m tests.evidence.accuracy

evidence: $(VENV)/.installed-test
	$(VENV)/bin/python -m tests.evidence

campaign: $(VENV)/.installed-test
	$(VENV)/bin/python -m tests.campaign 17000

docs: $(VENV)/.installed-docs
	$(VENV)/bin/mkdocs build --strict

lint: $(VENV)/.installed-lint lint-js
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy
	$(VENV)/bin/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(VENV)/bin/lint-imports

lint-js: node_modules/.installed
	npm run --silent lint

node_modules/.installed: package.json
	npm install --no-audit --no-fund --loglevel=error
	@touch $@

$(VENV)/.installed: pyproject.toml constraints.txt
	@$(PYTHON) -c 'import sys; sys.exit("cellbench needs Python 3.11 or later; try make PYTHON=python3.11" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)
	$(VENV)/bin/pip install --quiet --disable-pip-version-check -c constraints.txt -e .
	@touch $@

# One run of pip for all that the checks need is quicker than one for each.
$(VENV)/.installed-all: $(VENV)/.installed
	$(VENV)/bin/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[clients,docs,lint,test]'
	@touch $@ $(addprefix $(VENV)/.installed-,clients docs lint test)

$(VENV)/.installed-%: $(VENV)/.installed
	$(VENV)/bin/pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[$*]'
	@touch $@
