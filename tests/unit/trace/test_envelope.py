"""A signal of any length fits a bounded number of steps, and keeps what a reader must see."""

from itertools import pairwise

import numpy as np

from hil.trace.envelope import MAX_STEPS, Envelope
from hil.trace.trace import Line


def recorded(line, end, pieces=7):
    envelope = Envelope.empty()
    cuts = np.linspace(0, end, pieces + 1).astype(int).tolist()
    for start, stop in pairwise(cuts):
        envelope = envelope.followed_by(Envelope.of_line(line.between(start, stop), start))
    return envelope


def steps(envelope):
    return np.column_stack([envelope.begin, envelope.low, envelope.high]).tolist()


def test_a_sparse_line_is_exact():
    envelope = recorded(Line(1, np.array([10, 11, 500])), 700)
    assert steps(envelope) == [[0, 1, 1], [10, 0, 0], [11, 1, 1], [500, 0, 0]]
    assert envelope.grain == 0


def test_a_dropout_in_a_band_and_a_lone_flash_survive():
    clock = np.concatenate([np.arange(0, 500_000, 5), np.arange(500_100, 900_000, 5)])
    envelope = recorded(Line(0, np.append(clock, [950_000, 950_001])), 1_000_000)
    assert len(envelope.begin) < 20
    assert [499_995, 0, 0] in steps(envelope)
    assert steps(envelope)[-2:] == [[950_000, 1, 1], [950_001, 0, 0]]


def test_the_envelope_of_random_edges_is_bounded_and_contains_the_line():
    gaps = np.random.default_rng(1).pareto(1.0, 100_000).astype(np.int64) + 1
    line = Line(0, np.cumsum(gaps))
    envelope = recorded(line, int(line.edges[-1]) + 1)
    index = np.searchsorted(envelope.begin, line.edges, "right") - 1
    assert len(envelope.begin) <= MAX_STEPS
    assert (envelope.low[index] <= line.at(line.edges)).all()
    assert (envelope.high[index] >= line.at(line.edges)).all()


def test_detail_replaces_a_part_of_a_band():
    band = Envelope(np.array([0, 100]), np.array([0.0, 1.0]), np.array([1.0, 1.0]), grain=8)
    detailed = band.with_detail(Envelope.of_line(Line(0, np.array([45])), 40), 50)
    assert steps(detailed) == [[0, 0, 1], [40, 0, 0], [45, 1, 1], [50, 0, 1], [100, 1, 1]]


def test_spans_that_overlap_are_joined_and_an_instant_takes_a_tick():
    envelope = Envelope.of_spans([(30, 30), (5, 12), (10, 20)])
    assert envelope.begin.tolist() == [0, 5, 20, 30, 31]
