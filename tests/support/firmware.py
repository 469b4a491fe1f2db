"""Small drivers and intents for the firmware tests."""

from contextlib import nullcontext

import pytest
from hypothesis import strategies as st

from hil import FirmwareFailure

CODES = {"n": st.integers(1, 32), "intent": lambda chip, n: chip.code == n, "examples": 1}
STEPS = {
    "n": st.integers(0, 15),
    "intent": lambda chip, n: chip.register("BR_CTRL") == n,
    "examples": 1,
}
SKETCH = """
void setup() { pinMode(4, OUTPUT); }
void set(int n) { BEFORE; noInterrupts(); for (int k = 0; k < n; k++) pulse(); interrupts(); WAIT; }
void pulse() { digitalWrite(4, LOW); delayMicroseconds(2); INSIDE; \
digitalWrite(4, HIGH); delayMicroseconds(2); }
"""


def sketch(before="", inside="", wait="delayMicroseconds(550)"):
    """Return an Arduino sketch that sends n pulses, with the given code added to it."""
    return SKETCH.replace("BEFORE", before).replace("INSIDE", inside).replace("WAIT", wait)


def finding(scenario):
    """Return a context that expects a failure that matches `scenario`, or no failure for None."""
    return pytest.raises(FirmwareFailure, match=scenario) if scenario else nullcontext()
