PYTHON ?= python3
BIN := .venv/bin

# Solver and server processes start far sooner from cached bytecode.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: install demo test test-slow lint bench constraints

install: .venv/installed

.venv/installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e '.[dev,gateway]'
	touch $@ .venv/product-installed

# The product alone, without the tools that test it.
.venv/product-installed: pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv .venv
	$(BIN)/python -m pip install --quiet -c constraints.txt -e .
	touch $@

demo: .venv/product-installed
	$(BIN)/isdc demo

test: install
	$(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: install
	$(BIN)/pytest -n 2 --dist loadfile -m slow

lint: install
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# The tools that ISDC is compared with stay out of the environment that the tests use.
.venv-bench/installed: pyproject.toml constraints.txt
	test -x .venv-bench/bin/python || $(PYTHON) -m venv .venv-bench
	.venv-bench/bin/python -m pip install --quiet -c constraints.txt -e '.[bench,gateway]'
	touch $@

bench: .venv-bench/installed
	.venv-bench/bin/python -m benchmarks $(ONLY)

constraints:
	$(BIN)/python -m pip freeze --exclude-editable > constraints.txt
