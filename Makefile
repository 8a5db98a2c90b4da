PYTHON ?= python3
VENV ?= .venv
# The Kafka tests mostly wait, so this can be more than there are cores.
TEST_PROCESSES ?= 4
BIN := $(VENV)/bin

.PHONY: demo kafka-demo test test-slow soak lint bench clean

demo: $(VENV)/.with-product
	$(BIN)/python -m tests.demo.scan

kafka-demo: $(VENV)/.with-test
	$(BIN)/python -m tests.demo.kafka

test: $(VENV)/.with-test
	$(BIN)/python -m stream_dedup.precompile
	$(BIN)/python -m pytest -m "not slow" -n $(TEST_PROCESSES) $(ARGS)

test-slow: $(VENV)/.with-test
	$(BIN)/python -m stream_dedup.precompile
	$(BIN)/python -m pytest -m slow -n 2 $(ARGS)

soak: $(VENV)/.with-test
	$(BIN)/python -m stream_dedup.precompile
	$(BIN)/python -m tests.soak $(ARGS)

lint: $(VENV)/.with-test $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/.with-test $(VENV)/.with-bench
	$(BIN)/python -m tests.benchmarks $(ARGS)

clean:
	rm -rf $(VENV) dist

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.12")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.with-product: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@
