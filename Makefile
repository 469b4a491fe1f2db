PYTHON ?= python3
BIN := .venv/bin
AVR_TOOLS := gcc-avr avr-libc arduino-core-avr simavr libsimavr-dev
SCREEN_TOOLS := pulseview xvfb xdotool imagemagick fonts-dejavu-core

PYTEST := $(BIN)/pytest -n 2 --dist worksteal
QUICK := not slow and not external

.PHONY: compliance test test-all lint campaign fuzz bench generated screenshots

# All parts, or those named: make compliance PARTS="aat1402 aat1236"
compliance: .venv/ready
	$(BIN)/hil test $(PARTS) --report report

test: .venv/ready-dev
	$(PYTEST) -m "$(QUICK)"

# The quick tests, and then all the others. No other target installs system packages.
test-all: test .venv/labgrid/ready
	@.ci/tools --install npm sigrok-cli gcc g++ chromium git openssh-server $(AVR_TOOLS) $(SCREEN_TOOLS)
	$(PYTEST) -m "not ($(QUICK))"

lint: .venv/ready-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# In full, what the tests only sample.
campaign: .venv/ready
	$(BIN)/hil test --strict
	$(BIN)/hil test --strict --corner min
	$(BIN)/hil test --strict --corner max
	$(BIN)/hil defects --run
	$(BIN)/hil defects --run --conditional
	$(BIN)/python -m tests.campaigns.good_chips

# FUZZ holds libFuzzer's arguments. A finding is saved as crash-* or timeout-*, and FUZZ=FILE repeats it.
FUZZ ?= -max_total_time=600
fuzz: .venv/ready-dev
	$(BIN)/pip install --quiet 'atheris>=2.3'
	HIL_DAMAGE_CASES=900 $(BIN)/pytest -n 2 -q tests/unit/formats/test_damage.py
	$(BIN)/python -m tests.campaigns.fuzz_readers -timeout=20 -max_len=8192 $(FUZZ)

bench: .venv/ready-dev
	@.ci/tools sigrok-cli time
	$(BIN)/python -m compileall -q hil
	$(BIN)/python benchmarks/run.py

generated: .venv/ready
	$(BIN)/python -m hil.sigrok.generate_lists
	$(BIN)/python captures/regenerate.py
	$(BIN)/python examples/board/draw.py
	$(BIN)/python docs/generate.py

screenshots: .venv/ready
	@.ci/tools chromium $(SCREEN_TOOLS)
	PATH="$(CURDIR)/$(BIN):$$PATH" python docs/screenshots.py

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "aat-hil needs Python 3.11 or later: make PYTHON=python3.12")'
	@$(PYTHON) -c 'import ensurepip' 2>/dev/null || \
		{ echo "$(PYTHON) cannot create a virtual environment. On Debian or Ubuntu: sudo apt-get install python3-venv" >&2; exit 1; }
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
