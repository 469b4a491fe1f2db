"""The argument values that a firmware check tries."""

from hypothesis import strategies as st

from hil.firmware.domains import combinations


def test_arguments_are_listed_whole_or_by_their_landmarks():
    small = combinations(
        {"a": st.integers(0, 9).filter(lambda a: a % 2).map(str), "b": st.booleans() | st.just(7)}
    )
    assert small.whole is True
    assert len(small.values) == 15
    assert small.values[0] == {"a": "1", "b": False}
    large = combinations({"a": st.integers(0, 70_000), "b": st.integers(1, 16)})
    assert not large.whole
    assert {0, 255, 256, 257, 65_536, 70_000} <= {each["a"] for each in large.values}
    assert {each["b"] for each in large.values} == set(range(1, 17))
    assert {"a": 70_000, "b": 16} in large.values
