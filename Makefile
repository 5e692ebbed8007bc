# Packages are compiled on first use; without the cache, every command that a test starts would do it again.
unexport PYTHONDONTWRITEBYTECODE

PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCE := repository loaders queries schema science
EDITABLE := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile --config-settings editable_mode=strict
LOWEST := $(VENV)/lowest

# A strict editable install links file by file, so it is repeated when the list of files changes.
RELINK := find $(SOURCE) -type f ! -name '*.pyc' | sort > $(VENV)/files.now; \
	test -d build && cmp -s $(VENV)/files.now $(VENV)/files || \
	{ $(EDITABLE) --no-deps -e . && cp $(VENV)/files.now $(VENV)/files; }

.PHONY: demo test test-slow test-windows test-lowest benchmarks lint install clean

demo: $(VENV)/dependencies
	@$(RELINK)
	$(BIN)/ionrepo demo

test: install
	$(BIN)/pytest -n 2

test-slow: install
	$(BIN)/pytest -n 2 -m slow

test-windows: install
	$(BIN)/pytest -m windows tests/windows

# Each dependency at the lowest version that pyproject.toml allows; the tests' own tools at their newest.
test-lowest: $(VENV)/dependencies
	$(BIN)/pip install --quiet --disable-pip-version-check uv
	$(PYTHON) -m venv --clear $(LOWEST)
	$(BIN)/uv pip compile --quiet --python $(LOWEST) --resolution lowest-direct --no-deps pyproject.toml \
		--extra cluster --extra spectra --extra web -o $(LOWEST)/versions.txt
	$(BIN)/uv pip install --quiet --python $(LOWEST) -c $(LOWEST)/versions.txt -r pyproject.toml --extra dev
	rm -rf build/lib
	$(BIN)/uv pip install --quiet --python $(LOWEST) --no-deps --reinstall .
	$(LOWEST)/bin/pytest -n 2

benchmarks: install
	$(BIN)/python benchmarks/run.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ionrepo
	$(BIN)/lint-imports

install: $(VENV)/dev-dependencies
	@$(RELINK)

$(VENV)/dependencies: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(EDITABLE) -e .
	touch $@

$(VENV)/dev-dependencies: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(EDITABLE) -e ".[dev]"
	touch $@ $(VENV)/dependencies

clean:
	rm -rf $(VENV) build *.egg-info
