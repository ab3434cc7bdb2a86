# The first of these that runs and is supported.
SUPPORTED := import sys; sys.exit(not (3, 11) <= sys.version_info < (3, 14))
PYTHON ?= $(shell for name in python3 python3.13 python3.12 python3.11; do \
	$$name -c '$(SUPPORTED)' 2>/dev/null && echo $$name && break; done)
VENV ?= .venv
BIN := $(VENV)/bin
READY := $(VENV)/ready

.PHONY: run test setup layout lint docs

run: $(READY)
	$(BIN)/python -m train.main --config=configs/drda.py

test: $(READY)
	$(BIN)/python -m pytest -n auto --maxprocesses=4 --dist=worksteal

setup: $(READY)

# mypy, import-linter and the API reference read the source as the wheel lays it out, with configs, datasets and train
# inside jeeg.
layout:
	rm -rf build/wheel && mkdir -p build/wheel
	cp -R jeeg benchmarks build/wheel && cp -R configs datasets train build/wheel/jeeg

lint: $(READY) layout
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	cd build/wheel && $(abspath $(BIN))/mypy --config-file ../../pyproject.toml --cache-dir ../../.mypy_cache jeeg benchmarks
	cd build/wheel && $(abspath $(BIN))/lint-imports ../../pyproject.toml --no-cache --no-logo

docs: $(READY) layout
	$(BIN)/mkdocs build --strict --quiet

$(READY): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(or $(PYTHON),$(error jeeg needs Python 3.11, 3.12 or 3.13. Name one with PYTHON=PATH)) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable ".[test,dev]"
	touch $@
