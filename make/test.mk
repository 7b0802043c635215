##@ Lint and test

.PHONY: lint test-long test-oldest test-newest

lint: $(DEV) ## Run ruff and mypy
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy

test-long: $(DEV) ## Run the largest test cases, which `make test` leaves out
	$(BIN)/pytest -n auto --dist worksteal -m long

# The next two targets try both ends of what pyproject.toml allows, each in a fresh environment.
NEWEST_PYTHON ?= 3.15
VERSIONS := build/versions
VERSION_TESTS ?= tests/model
PYTEST_FLAGS ?= -n auto
UV := $(VERSIONS)/uv/bin/uv
TEST_TOOLS := h5py hypothesis pytest pytest-xdist

# The newest Python has no wheel of h5py, so pip compiles it, with conda-forge's HDF5 if installed.
WITH_HDF5 = env CFLAGS=-O0 $$(test -d $(VERSIONS)/$@-python && echo HDF5_DIR=$(CURDIR)/$(VERSIONS)/$@-python)

$(UV):
	$(PYTHON) -m venv $(VERSIONS)/uv
	$(VERSIONS)/uv/bin/pip install --quiet uv

# micromamba supplies the Python if it is there. Otherwise uv finds or fetches one.
define fresh_environment
	rm -rf $(VERSIONS)/$@ $(VERSIONS)/$@-python
	if command -v micromamba >/dev/null; then micromamba create --quiet --yes \
	    --prefix $(CURDIR)/$(VERSIONS)/$@-python --override-channels --channel conda-forge python=$(1) $(3); fi
	PATH="$(CURDIR)/$(VERSIONS)/$@-python/bin:$$PATH" $(UV) venv --python $(1) $(VERSIONS)/$@
	$(UV) pip install --python $(VERSIONS)/$@ --resolution $(2) \
	    --requirements pyproject.toml --extra sigmf --extra cluster --editable .
	$(if $(3),$(WITH_HDF5)) $(UV) pip install --python $(VERSIONS)/$@ $(TEST_TOOLS)
	$(VERSIONS)/$@/bin/pytest $(PYTEST_FLAGS) $(VERSION_TESTS)
endef

test-oldest: $(UV) ## Run the model's tests with the oldest Python and dependencies
	$(call fresh_environment,3.11,lowest-direct)

test-newest: $(UV) ## Run the model's tests with the newest Python and dependencies
	$(call fresh_environment,$(NEWEST_PYTHON),highest,hdf5)
