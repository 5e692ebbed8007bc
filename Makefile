PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
SOURCE := repository loaders queries schema science

.PHONY: demo test benchmarks lint install clean

demo: install
	$(BIN)/ionrepo demo

test: install
	$(BIN)/pytest -n 2

benchmarks: install
	$(BIN)/python benchmarks/run.py

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy -p ionrepo
	$(BIN)/lint-imports

$(VENV)/dependencies: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -e ".[dev]" --config-settings editable_mode=strict
	touch $@

# A strict editable install links file by file, so it is repeated when the list of files changes.
install: $(VENV)/dependencies
	@find $(SOURCE) -type f ! -name '*.pyc' | sort > $(VENV)/files.now
	@test -d build && cmp -s $(VENV)/files.now $(VENV)/files || { \
		$(BIN)/pip install --quiet --disable-pip-version-check --no-deps -e . \
			--config-settings editable_mode=strict && cp $(VENV)/files.now $(VENV)/files; }

clean:
	rm -rf $(VENV) build *.egg-info
