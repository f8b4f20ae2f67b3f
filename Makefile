# Each target sets up .venv by itself, and needs only Python 3.11 or later.
PYTHON ?= python3
VENV ?= .venv
BUILD ?= build
export PATH := $(abspath $(VENV))/bin:$(PATH)

.PHONY: demo test test-windows test-lowest test-wheel lint bench evaluate reproduce weights

demo: $(VENV)/.installed
	$(VENV)/bin/python scripts/demo.py

test: $(VENV)/.installed-dev
	$(VENV)/bin/python -m pytest --numprocesses auto --maxprocesses 4 --dist worksteal $(ARGS)

test-windows: | $(VENV)/bin/pip
	scripts/test_windows.sh $(VENV)/bin/python $(BUILD)/windows $(ARGS)

test-lowest: | $(VENV)/bin/pip
	$(VENV)/bin/python scripts/test_lowest.py $(BUILD)/lowest $(ARGS)

test-wheel: | $(VENV)/bin/pip
	scripts/test_wheel.sh $(VENV)/bin/python

lint: $(VENV)/.installed-dev
	$(VENV)/bin/ruff check
	$(VENV)/bin/ruff format --check
	$(VENV)/bin/mypy
	$(VENV)/bin/lint-imports

bench: $(VENV)/.installed-dev
	$(VENV)/bin/python scripts/bench.py $(ARGS)
	$(VENV)/bin/python scripts/reference.py

evaluate: $(VENV)/.installed
	$(VENV)/bin/python scripts/evaluate.py --work $(BUILD)/train $(ARGS)
	$(if $(ARGS),,$(VENV)/bin/python scripts/evaluate_sound.py)
	$(if $(ARGS),,$(VENV)/bin/python scripts/evaluate_enhancing.py --work $(BUILD)/train)
	$(VENV)/bin/python scripts/reference.py

reproduce: $(VENV)/.installed
	$(VENV)/bin/python scripts/reproduce.py $(if $(CLIP),"$(CLIP)") -o $(BUILD)/reproduce $(ARGS)

weights: $(VENV)/.installed-train
	$(VENV)/bin/python scripts/train.py --work $(BUILD)/train
	$(VENV)/bin/python scripts/train_blur.py --work $(BUILD)/train

$(VENV)/bin/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/.installed-dev: pyproject.toml | $(VENV)/bin/pip
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[dev]"
	touch $@ $(VENV)/.installed

# The release of PyTorch that made the shipped weights.
$(VENV)/.installed-train: $(VENV)/.installed
	$(VENV)/bin/pip install --quiet --disable-pip-version-check --editable ".[train]" torch==2.13.0
	touch $@
