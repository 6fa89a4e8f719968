PYTHON ?= python3
VENV := .venv
BIN := $(VENV)/bin
# Tests start the command as a process, and some machines tell Python to keep no bytecode.
PYTEST := PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -n auto --dist loadfile
NATIVE := $(shell find src/entrosketch/native -name '*.[ch]')
BENCHMARKS := arrays spectrum projections files groups compare logs inputs captures flows spikes spark databases

.PHONY: demo test test-slow lint docs wheel bench clean

demo: $(VENV)/installed
	$(BIN)/entrosketch demo

test: $(VENV)/installed $(VENV)/group-test
	$(PYTEST) -m 'not slow'

test-slow: $(VENV)/installed $(VENV)/group-test
	$(PYTEST) -m slow

lint: $(VENV)/installed $(VENV)/group-test $(VENV)/group-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/mypy --platform darwin --cache-dir .mypy_cache/darwin
	$(BIN)/lint-imports
	@$(BIN)/clang-format --dry-run --Werror $(NATIVE)
	$(BIN)/check-jsonschema --builtin-schema vendor.github-workflows .github/workflows/*.yml

docs: $(VENV)/group-docs
	$(BIN)/mkdocs build --strict

wheel: $(VENV)/installed $(VENV)/group-test $(VENV)/group-wheel
	PATH="$(abspath $(BIN)):$$PATH" .ci/check-packages

bench: $(VENV)/installed $(VENV)/group-bench
	for name in $(BENCHMARKS); do $(BIN)/python -m benchmarks.$$name || exit 1; done

clean:
	rm -rf $(VENV) build dist wheelhouse src/*.egg-info src/entrosketch/*.so

# Dependency groups need pip 25.1.
$(VENV)/created:
	$(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet 'pip>=25.1'
	touch $@

$(VENV)/installed: $(VENV)/created pyproject.toml setup.py $(NATIVE)
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/group-%: $(VENV)/created pyproject.toml
	$(BIN)/python -m pip install --quiet --group $*
	touch $@
