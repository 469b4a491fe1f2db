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
    extremes = [column if len(column) < 2 else [column[0], column[-1]] for column in columns]
    rows = list(islice(product(*extremes), _MAX_CORNERS))
    for swept, swept_column in enumerate(columns):
        # While one column is swept, the others cycle too, each from a different start.
        cycles = []
        for index, column in enumerate(columns):
            start = 0 if index == swept else index
            cycles.append(islice(cycle(column), start, None))
        rows += islice(zip(*cycles, strict=False), len(swept_column))
    return rows


def _domain(strategy: st.SearchStrategy[Any], max_count: int) -> Domain:
    known = _listed(strategy, max_count)
    return known if known and known.values else Domain(_sample(strategy), whole=False)


def _listed(strategy: st.SearchStrategy[Any], max_count: int) -> Domain | None:
    """Return the values of a kind of strategy that we can look inside, or else None."""
    inner: Any = unwrap_strategies(strategy)  # type: ignore[no-untyped-call]
    match type(inner).__name__:
        case "IntegersStrategy":
            return _integers(inner.start, inner.end, max_count)
        case "BooleansStrategy":
            return Domain([False, True], whole=True)
        case "SampledFromStrategy" | "JustStrategy":
            values = list(islice(inner.elements, MAX_EXHAUSTIVE + 1))
            for kind, function, *_ in inner._transformations:
                if kind == "map":
                    values = list(map(function, values))
                else:
                    values = list(filter(function, values))
            return Domain(values, len(inner.elements) <= MAX_EXHAUSTIVE)
        case "MappedStrategy" if source := _listed(inner.mapped_strategy, max_count):
            return Domain(list(map(inner.pack, source.values)), source.whole)
        case "FilteredStrategy" if source := _listed(inner.filtered_strategy, max_count):
            return Domain(list(filter(inner.condition, source.values)), source.whole)
        case "OneOfStrategy":
            parts = [
                part for each in inner.element_strategies if (part := _listed(each, max_count))
            ]
            whole = len(parts) == len(inner.element_strategies) and all(
                part.whole for part in parts
            )
            return Domain([value for part in parts for value in part.values], whole)
    return None


def _integers(least: int | None, greatest: int | None, max_count: int) -> Domain:
    """Return a small range whole. Of a large one, return the values at and next to its edges.

    The edges are its bounds and the powers of two, where overflows show.
    """
    if least is not None and greatest is not None and greatest - least < max_count:
        return Domain(sorted(range(least, greatest + 1), key=abs), whole=True)
    low = min(_INT_MIN, greatest or 0) if least is None else least
    high = max(_INT_MAX, low) if greatest is None else greatest
    edges = {low, low + 1, high - 1, high}
    for bit, sign, offset in product(range(65), (1, -1), (-1, 0, 1)):
        edges.add(sign * (1 << bit) + offset)
    return Domain(sorted((edge for edge in edges if low <= edge <= high), key=abs), whole=False)


def _sample(strategy: st.SearchStrategy[Any]) -> list[Any]:
    values: list[Any] = []
    settings = hypothesis.settings(
        max_examples=_SAMPLE_SIZE,
        database=None,
        derandomize=True,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    settings(hypothesis.given(strategy)(lambda value: values.append(value)))()
    return values
