"""Lists the argument values to test: all of them if they are few, and otherwise the edge cases.

Hypothesis has no public way to list a strategy's values. This module looks inside the common
kinds of strategy, and takes a sample from the others.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle, islice, product
from typing import Any

import hypothesis
from hypothesis import strategies as st
from hypothesis.strategies._internal.lazy import unwrap_strategies

# Our budgets for the time that a check takes.
MAX_EXHAUSTIVE = 4096  # Up to this many combinations are all tested.
_MAX_PER_ARGUMENT = 256  # Beyond that, a wider integer range is reduced to its edge cases.
_MAX_CORNERS = 256  # Combinations of the arguments' first and last values.
_SAMPLE_SIZE = 8  # Values drawn from a strategy that cannot be listed.
# The bounds of a C int, for an integer strategy that has none.
_INT_MIN = -(2**31)
_INT_MAX = 2**31 - 1
_WIDEST_INTEGER_BITS = 64

Arguments = Mapping[str, object]


@dataclass(frozen=True)
class Domain:
    """The `values` to test, simplest first. `whole` is true if they are all that there are."""

    values: list[Any]
    whole: bool


def combinations(strategies: Mapping[str, st.SearchStrategy[Any]]) -> Domain:
    """Return the combinations of arguments to test, each as a dict from name to value."""
    domains = [_domain(strategy, MAX_EXHAUSTIVE) for strategy in strategies.values()]
    count = math.prod(len(domain.values) for domain in domains)
    whole = count <= MAX_EXHAUSTIVE and all(domain.whole for domain in domains)
    if whole:
        rows = list(product(*(domain.values for domain in domains)))
    else:
        columns = [_domain(strategy, _MAX_PER_ARGUMENT).values for strategy in strategies.values()]
        rows = _covering_rows(columns)
    distinct = {repr(row): row for row in rows}.values()  # The values may not be hashable.
    return Domain([dict(zip(strategies, row, strict=True)) for row in distinct], whole)


def _covering_rows(columns: list[list[Any]]) -> list[tuple[Any, ...]]:
    """Return rows that include the corners, and every value of every column at least once."""
    extremes = [_first_and_last(column) for column in columns]
    rows = list(islice(product(*extremes), _MAX_CORNERS))
    for swept, swept_column in enumerate(columns):
        # While one column is swept, the others cycle too, each from a different start.
        cycles = []
        for index, column in enumerate(columns):
            start = 0 if index == swept else index
            cycles.append(islice(cycle(column), start, None))
        rows += islice(zip(*cycles, strict=False), len(swept_column))
    return rows


def _first_and_last(values: list[Any]) -> list[Any]:
    if len(values) < 2:
        return values
    return [values[0], values[-1]]


def _domain(strategy: st.SearchStrategy[Any], max_count: int) -> Domain:
    """Return a strategy's values: listed if that is possible, and otherwise sampled."""
    listed = _listed(strategy, max_count)
    if listed and listed.values:
        return listed
    return Domain(_sample(strategy), whole=False)


def _listed(strategy: st.SearchStrategy[Any], max_count: int) -> Domain | None:
    """Return the values of a kind of strategy that we can look inside, or else None."""
    inner: Any = unwrap_strategies(strategy)  # type: ignore[no-untyped-call]
    match type(inner).__name__:
        case "IntegersStrategy":
            return _integers(inner.start, inner.end, max_count)
        case "BooleansStrategy":
            return Domain([False, True], whole=True)
        case "SampledFromStrategy" | "JustStrategy":
            return _elements(inner)
        case "MappedStrategy":
            source = _listed(inner.mapped_strategy, max_count)
            if source:
                return Domain(list(map(inner.pack, source.values)), source.whole)
        case "FilteredStrategy":
            source = _listed(inner.filtered_strategy, max_count)
            if source:
                return Domain(list(filter(inner.condition, source.values)), source.whole)
        case "OneOfStrategy":
            return _union(inner.element_strategies, max_count)
    return None


def _elements(strategy: Any) -> Domain:
    """Return the values of `sampled_from` or `just`, which keep their own maps and filters."""
    values = list(islice(strategy.elements, MAX_EXHAUSTIVE + 1))
    for kind, function, *_ in strategy._transformations:
        if kind == "map":
            values = list(map(function, values))
        else:
            values = list(filter(function, values))
    return Domain(values, whole=len(strategy.elements) <= MAX_EXHAUSTIVE)


def _union(alternatives: list[st.SearchStrategy[Any]], max_count: int) -> Domain:
    """Return the values of those `alternatives` that can be listed."""
    values = []
    whole = True
    for alternative in alternatives:
        domain = _listed(alternative, max_count)
        if domain:
            values += domain.values
        if not domain or not domain.whole:
            whole = False
    return Domain(values, whole)


def _integers(least: int | None, greatest: int | None, max_count: int) -> Domain:
    """Return a small range whole. Of a large one, return the values at and next to its edges.

    The edges are its bounds and the powers of two, where overflows show.
    """
    if least is not None and greatest is not None and greatest - least < max_count:
        return Domain(sorted(range(least, greatest + 1), key=abs), whole=True)
    if least is None:
        least = min(_INT_MIN, greatest or 0)
    if greatest is None:
        greatest = max(_INT_MAX, least)
    edges = {least, least + 1, greatest - 1, greatest}
    for bit, sign, offset in product(range(_WIDEST_INTEGER_BITS + 1), (1, -1), (-1, 0, 1)):
        edges.add(sign * (1 << bit) + offset)
    in_range = [edge for edge in edges if least <= edge <= greatest]
    return Domain(sorted(in_range, key=abs), whole=False)


def _sample(strategy: st.SearchStrategy[Any]) -> list[Any]:
    """Return a few values that Hypothesis draws from `strategy`, the same on every run."""
    values: list[Any] = []
    settings = hypothesis.settings(
        max_examples=_SAMPLE_SIZE,
        database=None,
        derandomize=True,
        suppress_health_check=list(hypothesis.HealthCheck),
    )

    @settings
    @hypothesis.given(strategy)
    def collect(value: Any) -> None:
        values.append(value)

    collect()
    return values
