PYTHON ?= python3
BIN := .venv/bin
AVR_TOOLS := gcc-avr avr-libc arduino-core-avr simavr libsimavr-dev
SCREEN_TOOLS := pulseview xvfb xdotool imagemagick fonts-dejavu-core

.PHONY: compliance test lint campaign fuzz bench generated screenshots

compliance: .venv/ready
	@.ci/tools npm
	$(BIN)/hil test --report report

test: .venv/ready-dev .venv/labgrid/ready
	@.ci/tools npm sigrok-cli gcc g++ chromium git openssh-server $(AVR_TOOLS) $(SCREEN_TOOLS)
	$(BIN)/pytest -n 2 --dist worksteal

lint: .venv/ready-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

campaign: .venv/ready
	$(BIN)/hil test --strict
	$(BIN)/hil defects --run
	$(BIN)/hil defects --run --conditional
	$(BIN)/python -m tests.campaigns.good_chips --every 12

# FUZZ holds libFuzzer's arguments. A finding is saved as crash-* or timeout-*, and FUZZ=FILE repeats it.
FUZZ ?= -max_total_time=600
fuzz: .venv/ready-dev
	$(BIN)/pip install --quiet 'atheris>=2.3'
	HIL_DAMAGE_CASES=900 $(BIN)/pytest -n 2 -q tests/unit/formats/test_damage.py
	$(BIN)/python -m tests.campaigns.fuzz_readers -timeout=20 -max_len=8192 $(FUZZ)

bench: .venv/ready
	@.ci/tools sigrok-cli time
	$(BIN)/python -m compileall -q hil
	$(BIN)/python benchmarks/run.py

generated: .venv/ready
	$(BIN)/python -m hil.sigrok.tables
	$(BIN)/python captures/regenerate.py
	$(BIN)/python docs/generate.py

screenshots: .venv/ready
	@.ci/tools chromium $(SCREEN_TOOLS)
	PATH="$(CURDIR)/$(BIN):$$PATH" python docs/screenshots.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "aat-hil needs Python 3.11 or later: make PYTHON=python3.12")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || .ci/tools python3-venv
	$(PYTHON) -m venv .venv

.venv/ready: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	@touch $@

# labgrid's fork of pyserial would overwrite pyftdi's, so it gets an environment of its own.
.venv/labgrid/ready: | $(BIN)/pip
	$(PYTHON) -m venv .venv/labgrid
	.venv/labgrid/bin/pip install --quiet 'labgrid~=26.0'
	@touch $@

.venv/ready-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	@touch $@ .venv/ready
