# Every target sets up .venv by itself. Choose the Python with `make PYTHON=python3.12 ...`.
PYTHON ?= python3
BIN := .venv/bin
# Compiling every module up front would double the time to install.
PIP := $(BIN)/python -m pip install --quiet --disable-pip-version-check --no-compile

# A file's tests share their fixtures, and each process has its own broker.
PYTEST := $(BIN)/python -m pytest --numprocesses 2 --dist loadfile
# Some of every layer, with no broker, browser or long fit.
QUICK := tests/model tests/tables tests/advice tests/transport tests/cli/test_home.py tests/guidance/test_rules.py \
	tests/inference/test_messages.py tests/service/test_settings.py \
	$(patsubst %,tests/stream/test_%.py,days decoding people provisional released)

.PHONY: install demo demo-kafka test test-quick lint bench soak

install: .venv/.dev

demo: .venv/.runtime
	$(BIN)/streamgchmm demo

demo-kafka: .venv/.runtime
	$(BIN)/python -m deploy.kafka.demo

test: .venv/.dev
	$(PYTEST) $(ARGS)

test-quick: .venv/.dev
	$(PYTEST) $(QUICK) $(ARGS)

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo

bench: .venv/.dev
	$(BIN)/python -m benchmarks $(ARGS)

soak: .venv/.dev
	$(BIN)/python -m tests.kafka.soak $(ARGS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed; name it with make PYTHON=python3.11")'
	$(PYTHON) -m venv .venv

.venv/.runtime: pyproject.toml | $(BIN)/pip
	$(PIP) --editable .
	@touch $@

.venv/.dev: pyproject.toml | $(BIN)/pip
	$(PIP) --editable '.[dev]'
	@touch .venv/.runtime $@
