PYTHON ?= python3
BIN := .venv/bin

.PHONY: install demo test lint benchmark schema lock

install: .venv/installed

.venv/installed-dev: EXTRAS := [dev]
.venv/installed .venv/installed-dev: pyproject.toml requirements.lock
	@echo "Installing into .venv; the first time takes a few minutes."
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --quiet --constraint requirements.lock --editable '.$(EXTRAS)'
	@touch .venv/installed $@

demo: .venv/installed
	@$(BIN)/crossdock demo

test: .venv/installed-dev
	POLARS_MAX_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 3 --dist loadgroup

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-dev
	$(BIN)/python -m benchmarks $(ARGS)

schema: .venv/installed
	$(BIN)/python -m crossdock_core.postgres.schema_file > sql/schema.sql

# Pins the newest versions that pyproject.toml allows.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet '.[dev]'
	build/lock/bin/pip list --format freeze --exclude crossdock --exclude pip > requirements.lock
