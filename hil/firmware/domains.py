"""The values that a call's arguments can take: all of them if they are few, and else those where faults gather.

Hypothesis has no public way to list a strategy's values. This knows its common kinds, and leaves others to be sampled.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import cycle, islice, product
from typing import Any

import hypothesis
from hypothesis import strategies as st
from hypothesis.strategies._internal.lazy import unwrap_strategies

MOST_WHOLE = 4096
_INT_MIN, _INT_MAX = -(2**31), 2**31 - 1
_MOST_CORNERS, _FEW, _DRAWN = 256, 256, 8

Arguments = Mapping[str, object]


@dataclass(frozen=True)
class Domain:
    """Its `values` are from the simplest up. If it is not `whole`, they are its bounds and powers of two."""

    values: list[Any]
    whole: bool


def combinations(strategies: Mapping[str, st.SearchStrategy[Any]]) -> Domain:
    """Of all the arguments. Where they are too many, each value of each is still among them, and each corner."""
    domains = [_domain(strategy, MOST_WHOLE) for strategy in strategies.values()]
    whole = (
        all(each.whole for each in domains)
        and math.prod(len(each.values) for each in domains) <= MOST_WHOLE
    )
    if whole:
        rows = list(product(*(each.values for each in domains)))
    else:
        columns = [_domain(strategy, _FEW).values for strategy in strategies.values()]
        rows = list(islice(product(*(each[:1] + each[1:][-1:] for each in columns)), _MOST_CORNERS))
        for place, column in enumerate(columns):
            # The others go round too, each from another start.
            rounds = [
                islice(cycle(each), other * (other != place), None)
                for other, each in enumerate(columns)
            ]
            rows += islice(zip(*rounds, strict=False), len(column))
    distinct = {repr(row): row for row in rows}.values()
    return Domain([dict(zip(strategies, row, strict=True)) for row in distinct], whole)


def _domain(strategy: st.SearchStrategy[Any], most: int) -> Domain:
    known = _known(strategy, most)
    return known if known and known.values else Domain(_drawn(strategy), whole=False)


def _known(strategy: st.SearchStrategy[Any], most: int) -> Domain | None:
    inner: Any = unwrap_strategies(strategy)  # type: ignore[no-untyped-call]
    match type(inner).__name__:
        case "IntegersStrategy":
            return _integers(inner.start, inner.end, most)
        case "BooleansStrategy":
            return Domain([False, True], whole=True)
        case "SampledFromStrategy" | "JustStrategy":
            values = list(islice(inner.elements, MOST_WHOLE + 1))
            for kind, function, *_ in inner._transformations:
                values = list((map if kind == "map" else filter)(function, values))
            return Domain(values, len(inner.elements) <= MOST_WHOLE)
        case "MappedStrategy" if source := _known(inner.mapped_strategy, most):
            return Domain(list(map(inner.pack, source.values)), source.whole)
        case "FilteredStrategy" if source := _known(inner.filtered_strategy, most):
            return Domain(list(filter(inner.condition, source.values)), source.whole)
        case "OneOfStrategy":
            parts = [part for each in inner.element_strategies if (part := _known(each, most))]
            whole = len(parts) == len(inner.element_strategies) and all(
                part.whole for part in parts
            )
            return Domain([value for part in parts for value in part.values], whole)
    return None


def _integers(least: int | None, greatest: int | None, most: int) -> Domain:
    if least is not None and greatest is not None and greatest - least < most:
        return Domain(sorted(range(least, greatest + 1), key=abs), whole=True)
    low = min(_INT_MIN, greatest or 0) if least is None else least
    high = max(_INT_MAX, low) if greatest is None else greatest
    powers = (
        sign * (1 << bit) + step for bit in range(65) for sign in (1, -1) for step in (-1, 0, 1)
    )
    marks = {low, low + 1, high - 1, high, *powers}
    return Domain(sorted((mark for mark in marks if low <= mark <= high), key=abs), whole=False)


def _drawn(strategy: st.SearchStrategy[Any]) -> list[Any]:
    values: list[Any] = []
    settings = hypothesis.settings(
        max_examples=_DRAWN,
        database=None,
        derandomize=True,
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    settings(hypothesis.given(strategy)(lambda value: values.append(value)))()
    return values
