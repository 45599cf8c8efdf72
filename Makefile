PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
PIP = $(BIN)/python -m pip install --quiet --disable-pip-version-check

.PHONY: help demo test lint docs check-install check-oldest check-image check-slurm lock boutiques clean

help:
	@echo "make demo           set up, simulate a dataset, run both levels, compare with the truth"
	@echo "make test           set up and run the tests"
	@echo "make lint           ruff, mypy, import-linter, hadolint and the schemas of the metadata"
	@echo "make docs           build the manual in build/docs"
	@echo "make check-install  install from a wheel and from a git URL, and run the demo"
	@echo "make check-oldest   run the tests with the oldest dependencies allowed (Python 3.11)"
	@echo "make check-image    build the image and run it as Singularity would (as root)"
	@echo "make check-slurm    run the cluster examples on a private SLURM (as root)"
	@echo "make lock           bring requirements.lock in line with pyproject.toml"
	@echo "make boutiques      bring boutiques.json in line with the command line"
	@echo "make clean          remove the environment, the demo and what was built"

$(VENV)/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.version_info < (3, 11) and sys.exit("boldyn needs Python 3.11 or later; name one, as in: make PYTHON=python3.11 $(MAKECMDGOALS)")'
	$(PYTHON) -m venv $(VENV) || { rm -f $@; exit 1; }

$(VENV)/.installed: $(VENV)/pyvenv.cfg pyproject.toml
	$(PIP) --editable .
	touch $@

$(VENV)/.installed-dev: $(VENV)/pyvenv.cfg pyproject.toml
	$(PIP) --editable ".[dev]"
	touch $@ $(VENV)/.installed

demo: $(VENV)/.installed
	$(BIN)/boldyn-demo demo --nprocs 2

test: $(VENV)/.installed-dev
	$(BIN)/python -m pytest -q --numprocesses 2 --dist loadgroup

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/hadolint Dockerfile
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml
	$(BIN)/check-jsonschema --builtin-schema vendor.citation-file-format CITATION.cff

docs: $(VENV)/.installed-dev
	$(BIN)/sphinx-build --quiet --fresh-env --fail-on-warning docs build/docs

SOURCES ?= wheel git
check-install: $(VENV)/.installed-dev
	deploy/check_install.sh $(BIN)/python $(SOURCES)

check-oldest: $(VENV)/.installed-dev
	$(BIN)/uv pip compile --quiet --python $(PYTHON) --resolution lowest-direct --extra cluster \
	  pyproject.toml > $(VENV)/oldest.txt
	$(BIN)/uv venv --quiet --clear --python $(PYTHON) build/oldest
	$(BIN)/uv pip install --quiet --python build/oldest --override $(VENV)/oldest.txt --editable ".[dev]"
	build/oldest/bin/python -m pytest -q --numprocesses 2 --dist loadgroup

check-image:
	deploy/check_image.sh

check-slurm: $(VENV)/.installed-dev
	PATH="$(abspath $(BIN)):$$PATH" deploy/check_slurm.sh

# Keeps the versions that still fit; `make lock UPGRADE=--upgrade` takes the newest.
lock: $(VENV)/.installed-dev
	$(BIN)/uv pip compile --quiet --python-version 3.11 --python-platform linux --extra cluster \
	  --generate-hashes --no-annotate --custom-compile-command "make lock" $(UPGRADE) \
	  --output-file requirements.lock pyproject.toml

boutiques: $(VENV)/.installed
	$(BIN)/python -m deploy.descriptor boutiques.json

clean:
	rm -rf $(VENV) demo build dist docs/generated
