"""Test the one requirement that no generic test proves.

`hil test glowworm --chip-path glowworm` runs the others.
"""

from hypothesis import given
from hypothesis import strategies as st

import hil


@hil.requirement("glowworm.independence")
@given(head=st.integers(0, 7), tail=st.integers(0, 7))
def test_each_sink_has_its_own_level(bench, head, tail):
    with bench.fresh() as chip:
        chip.enable()
        chip.write({"LEVELS": tail << 4 | head, "SWITCHES": 0b11})
        bench.expect(bench.current("HEAD"), bench.datasheet.step_current(head))
        bench.expect(bench.current("TAIL"), bench.datasheet.step_current(tail))
