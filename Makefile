# Each target first installs what it needs, with no root: packages in .venv, and the simulator in
# fadeforge's cache folder.
PYTHON ?= python3
BIN := .venv/bin
UV := .tools/bin/uv

.PHONY: setup bitstream quick test check

setup: .venv/installed
	$(BIN)/fadeforge setup

# Two radios on a 10.7 MHz IF, through a ULX3S's ADCs and DACs in real time.
bitstream: setup
	$(BIN)/fadeforge build examples/converters.toml --transport converters \
	  --intermediate-frequency 10.7MHz --out build/converters

# The tests that need no simulator or FPGA tool, and no long run.
quick: .venv/installed
	$(BIN)/pytest -n auto --dist loadfile -m "not slow"

test: setup
	$(BIN)/pytest -n auto --dist loadfile

check: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

$(UV):
	$(PYTHON) -m pip install --quiet --target .tools uv \
	  || { $(PYTHON) -m venv .tools && .tools/bin/pip install --quiet uv; }

.venv/installed: pyproject.toml constraints.txt | $(UV)
	$(UV) venv --quiet --allow-existing --python $(PYTHON) .venv
	$(UV) pip install --quiet --python .venv --compile-bytecode --constraints constraints.txt \
	  --editable '.[cluster,ethernet,hdf5,touchstone]' --group dev
	touch $@
