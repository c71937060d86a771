PYTHON ?= python3
BIN := .venv/bin
TRYTON := build/tryton

.PHONY: install demo test thorough lint benchmark schema lock tryton faults

install: .venv/installed

.venv/installed-dev: EXTRAS := [dev]
.venv/installed .venv/installed-dev: pyproject.toml requirements.lock
	@echo "Installing into .venv; the first time takes a few minutes."
	@$(PYTHON) -m venv .venv
	@$(BIN)/pip install --quiet --quiet --constraint requirements.lock --editable '.$(EXTRAS)'
	@touch .venv/installed $@

demo: .venv/installed
	@$(BIN)/crossdock demo
	@echo
	@$(BIN)/crossdock demo --chain

test: .venv/installed-dev $(TRYTON)/company.sqlite
	POLARS_MAX_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/pytest --quiet --numprocesses 3 --dist loadgroup

thorough: export THOROUGH := 1
thorough: test

tryton: .venv/installed-dev $(TRYTON)/company.sqlite
	NIGHTS=30 $(BIN)/pytest --quiet --capture no tests/tryton

faults: .venv/installed-dev
	FAULTS=1000 FLOW_FAULTS=10 $(BIN)/pytest --quiet --capture no tests/*/test_faults.py

# Tryton is no dependency of ours, so it gets an environment of its own.
$(TRYTON)/company.sqlite: tests/tryton/requirements.txt tests/tryton/company/work.py
	$(PYTHON) -m venv $(TRYTON)
	$(TRYTON)/bin/pip install --quiet --quiet --requirement $<
	cd $(TRYTON) && : > new.sqlite && echo unused-in-tests > password && \
		TRYTONPASSFILE=password TRYTOND_DATABASE__PATH="$$PWD" bin/trytond-admin --database new \
		--email admin@example.com --update purchase --activate-dependencies
	$(TRYTON)/bin/python tests/tryton/company $(TRYTON)/new.sqlite
	mv $(TRYTON)/new.sqlite $@

lint: .venv/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmark: .venv/installed-dev build/peer/installed
	$(BIN)/python -m benchmarks $(ARGS)

# The forecast's peer is no dependency of ours either.
build/peer/installed: benchmarks/peer/requirements.txt
	$(PYTHON) -m venv $(@D)
	$(@D)/bin/pip install --quiet --quiet --requirement $<
	@touch $@

schema: .venv/installed
	$(BIN)/python tests/support/schema_file.py > sql/schema.sql

# Pins the newest versions that pyproject.toml allows.
lock:
	$(PYTHON) -m venv --clear build/lock
	build/lock/bin/pip install --quiet '.[dev]'
	build/lock/bin/pip list --format freeze --exclude crossdock --exclude pip > requirements.lock
