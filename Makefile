# `make demo` and `make test` set up everything that they need, in .venv.
PYTHON ?= python3
BIN := .venv/bin
OTFS := $(BIN)/otfs
BASE := .venv/.base
DEV := .venv/.dev

.PHONY: demo test lint clean

demo: $(BASE)
	$(OTFS) generate -o build/demo
	$(OTFS) verify --verilog build/demo/otfs_detector.v
	$(OTFS) ber --engine float,fixed,rtl --channel eva --speed 500 --snr 8:4:16 --frames 20
	$(BIN)/python examples/modem_loop.py

test: $(DEV)
	$(BIN)/pytest -n auto --dist worksteal

lint: $(DEV)
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

clean:
	rm -rf build

$(BASE): pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable .
	touch $@

$(DEV): $(BASE)
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# The long runs: each file adds its own targets.
include $(wildcard make/*.mk)
