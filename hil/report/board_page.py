"""The page of `hil check --board`.

The timeline is drawn here at its full length, so that it shows without JavaScript. The script in
`templates/timeline.js` draws it again at each zoom, from numbers in the elements' attributes. No
user's text is ever given to the script.
"""

import base64
import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np
from markupsafe import Markup

from hil.analysis import findings
from hil.analysis.board import judgement
from hil.analysis.board.checking import CheckedBoard
from hil.analysis.board.judgement import BoardJudgement
from hil.analysis.board.timeline import Lane, LaneKind
from hil.report.pages import pictures, render
from hil.report.svg import AxisScale
from hil.text import plural
from hil.trace.envelope import UNKNOWN
from hil.trace.quantity import show
from hil.verdict.limit import Verdict
from hil.verdict.tally import Tally

# The size of a lane's own coordinates, which the page stretches. The script has the same numbers.
_WIDTH = 1000
_HEIGHT = 100
_MOST_AXIS_LABELS = 6
_VERDICT_WORDS = {
    Verdict.FAIL: "failed",
    Verdict.INCONCLUSIVE: "inconclusive",
    Verdict.NOT_OBSERVED: "not observed",
}


def board_page(captures: Sequence[CheckedBoard]) -> str:
    """Return the HTML of one page for all the captures."""
    script = (files("hil.report") / "templates/timeline.js").read_text(encoding="utf-8")
    return render(
        "board.html",
        captures=captures,
        script=Markup(script),
        # The page's policy lets only the script with this hash run.
        script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
        findings=findings,
        judgement=judgement,
        pictures=pictures,
        headline=_headline,
        axis_labels=_axis_labels,
        drawing=_drawing,
        caption=_caption,
        reduction=_reduction,
        current_range=_current_range,
        show=show,
    )


def _headline(result: BoardJudgement) -> str:
    """Return a few sentences that name what did not pass, or else count what passed."""
    chips = [(name, chip.verdict) for name, chip in result.chips.items()]
    order = [(judgement.order_name(each.rule), each.tally.verdict) for each in result.order]
    sentences = []
    for verdict, words in _VERDICT_WORDS.items():
        for noun, verdicts in (("chip", chips), ("order rule", order)):
            names = [name for name, found in verdicts if found is verdict]
            if names:
                sentences.append(f"{plural(len(names), noun)} {words}: {'; '.join(names)}.")
    if sentences:
        return " ".join(sentences)
    passed = plural(len(result.chips), "chip")
    if result.order:
        passed += f" and {plural(len(result.order), 'order rule')}"
    waived = sum(
        waiver["needed"] for chip in result.chips.values() for waiver in findings.waivers(chip)
    )
    return f"{passed} passed, with {plural(waived, 'waiver')}." if waived else f"{passed} passed."


def _axis_labels(result: BoardJudgement) -> list[tuple[float, str]]:
    """Return each label of the whole time axis, after its place as a percentage."""
    scale = AxisScale(0, result.timebase.seconds(result.end), 0, 100)
    return [(scale(time), show(time, "s")) for time in scale.marks(_MOST_AXIS_LABELS)]


@dataclass(frozen=True)
class _Drawing:
    """A lane's SVG paths, and its `steps` as JSON: the ticks, the low values and the high values.

    Values run from 0 to _HEIGHT, and a negative value is unknown.
    """

    outline: str
    area: str
    bands: str
    unknown: str
    steps: str


def _drawing(lane: Lane, end: int) -> _Drawing:
    envelope = lane.envelope
    top = envelope.high.max() if lane.kind is LaneKind.CURRENT else 1
    scale = _HEIGHT / top if top > 0 else 0
    lows, highs = (
        np.where(values == UNKNOWN, -1, np.ceil(np.round(values * scale, 6))).astype(int).tolist()
        for values in (envelope.low, envelope.high)
    )
    places = np.round(np.append(envelope.begin, end) * (_WIDTH / max(end, 1)), 1).tolist()

    outline, area, bands, unknown = [], [], [], []
    is_joined = False
    for left, right, low, high in zip(places[:-1], places[1:], lows, highs, strict=True):
        if high < 0:
            unknown.append(_box(left, right, 0, _HEIGHT))
        elif low < high:
            bands.append(_box(left, right, max(low, 0), high))
        else:
            start = "V" if is_joined else f"M{left:g} "
            outline.append(f"{start}{_HEIGHT - high}H{right:g}")
            if high:
                area.append(_box(left, right, 0, high))
        is_joined = low == high >= 0
    return _Drawing(
        outline="".join(outline),
        area="".join(area),
        bands="".join(bands),
        unknown="".join(unknown),
        steps=json.dumps([envelope.begin.tolist(), lows, highs], separators=(",", ":")),
    )


def _box(left: float, right: float, low: int, high: int) -> str:
    return f"M{left:g} {_HEIGHT - low}V{_HEIGHT - high}H{right:g}V{_HEIGHT - low}z"


def _current_range(lane: Lane) -> str:
    """Return the words beside a lane of current: the value at its top."""
    peak = float(lane.envelope.high.max())
    return f"0 to {show(peak, 'A')}" if peak > 0 else "off"


def _caption(tally: Tally) -> str:
    """Return the words above a rule's worst case, such as "1 us (limit: at least 1.3 us)"."""
    case = tally.worst
    assert case is not None
    words = case.detail
    if case.value is not None:
        words = show(case.value, case.limit.unit)
        if case.spread:
            words += f" ± {show(case.spread, case.limit.unit, 2)}"
        limit = tally.rule.limit if tally.verdict is Verdict.PASS else case.limit
        if str(limit):
            words += f" (limit: {limit})"
    cases = tally.violations + tally.undecided
    return f"{words}; {cases:,} cases" if cases > 1 else words


def _reduction(lane: Lane, result: BoardJudgement) -> str:
    """Return what a lane leaves out, for a lane that `is_reduced`."""
    if lane.kind is LaneKind.LINE:
        grain = show(result.timebase.seconds(lane.envelope.grain), "s", 2)
        return f"runs of edges less than {grain} apart are drawn as bands"
    if lane.kind is LaneKind.EVENTS:
        return f"only the first {len(lane.events)} have their text, and near ones may be joined"
    if lane.kind is LaneKind.CURRENT:
        return "where it changes often, only the lowest, highest and last values are drawn"
    return "only the worst case has its exact place"
