"""Compares the sequences of steps of one chip, and words each place where they differ."""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice

from hil.analysis.diff.alignment import Cursor, Hunk, Stretch, hunks
from hil.analysis.diff.differences import MOST_LISTED, Changes, Difference, Kind, Wording
from hil.analysis.diff.reading import ChipRecord
from hil.analysis.diff.recording import CODES, Lane
from hil.analysis.diff.repeats import opening_loop, steps_before_the_other
from hil.analysis.diff.rewrites import Rewrites, rarely_rewritten, without_rewrites
from hil.analysis.diff.states import on_device
from hil.analysis.diff.steps import lookup_key, step_json
from hil.text import in_runs, plural
from hil.trace.quantity import show

# Our choice of how many steps of each side a difference shows.
_SHOWN_STEPS = 6


@dataclass
class _Place:
    """A hunk, and how often the same steps differ in the same way."""

    hunk: Hunk
    times: int = 1
    is_moved: bool = False


def compare_sequences(old: ChipRecord, new: ChipRecord, changes: Changes) -> None:
    """Add the differences between the steps of one chip to `changes`."""
    sheet = new.result.datasheet
    for lane in sorted(old.steps.lanes | new.steps.lanes):
        for difference in _compare_lane(lane, old, new, changes):
            changes.add(on_device(difference, sheet, lane.device))


def _compare_lane(
    lane: Lane, old: ChipRecord, new: ChipRecord, changes: Changes
) -> Iterator[Difference]:
    old_skip, new_skip = _steps_to_skip(lane, old, new)
    if old_skip or new_skip:
        side = "old" if old_skip else "new"
        changes.ignored.append(
            f"both captures begin in the same loop of {lane.name}; "
            f"{side} shows {plural(old_skip + new_skip, 'earlier step')} of it"
        )
    old_log, new_log = old.steps.logs[lane], new.steps.logs[lane]
    old_rewrites = Rewrites(islice(old_log, old_skip, None))
    new_rewrites = Rewrites(islice(new_log, new_skip, None))
    kept = rarely_rewritten(old_rewrites, new_rewrites)
    old_steps = without_rewrites(islice(old_log, old_skip, None), kept)
    new_steps = without_rewrites(islice(new_log, new_skip, None), kept)

    found = hunks(Cursor(old_steps, old.duration), Cursor(new_steps, new.duration))
    places = _with_moves(_distinct_places(lane, found, changes))
    for place in places:
        is_sure = not _may_be_a_cut_burst(lane, place, old, new)
        yield replace(_difference(lane, place), is_sure=is_sure)
    # A changed step also disturbs its round, and is not to be listed twice.
    if not places:
        yield from _compare_rounds(lane, old_rewrites, new_rewrites)
    old_counts, new_counts = (
        {target: count for target, count in rewrites.counts.items() if target not in kept}
        for rewrites in (old_rewrites, new_rewrites)
    )
    yield from _compare_rewrites(lane, old_counts, new_counts, changes)


def _may_be_a_cut_burst(lane: Lane, place: _Place, old: ChipRecord, new: ChipRecord) -> bool:
    """Return whether only a first or last code is missing, in a capture that cuts off a burst."""
    hunk = place.hunk
    if lane != CODES or place.times > 1 or hunk.old.count + hunk.new.count != 1:
        return False
    stretch, whole, cut = (hunk.old, old, new) if hunk.old.count else (hunk.new, new, old)
    return cut.steps.cut_bursts > 0 and whole.steps.logs[lane].is_at_an_end(stretch.at)


def _steps_to_skip(lane: Lane, old: ChipRecord, new: ChipRecord) -> tuple[int, int]:
    """Return how many first steps of each capture came before the other one began."""
    old_loop = opening_loop(old.steps.logs[lane], old.duration)
    new_loop = old_loop and opening_loop(new.steps.logs[lane], new.duration)
    if not old_loop or not new_loop:
        return 0, 0
    if skip := steps_before_the_other(old_loop, new_loop):
        return skip, 0
    return 0, steps_before_the_other(new_loop, old_loop)


def _distinct_places(lane: Lane, found: Iterable[Hunk], changes: Changes) -> list[_Place]:
    """Return the first hunks, each only once. Count the further ones in `changes`."""
    places: dict[Hashable, _Place] = {}
    for hunk in found:
        if hunk.is_cut_off:
            side, stretch = ("old", hunk.old) if hunk.old.count else ("new", hunk.new)
            changes.ignored.append(
                f"a loop of {lane.name} outlasts the shorter capture; "
                f"{side} shows {plural(stretch.count, 'more step')} of it"
            )
            continue
        key = (_key(hunk.old), _key(hunk.new), hunk.period)
        if key in places:
            places[key].times += 1
        elif len(places) < MOST_LISTED:
            places[key] = _Place(hunk)
        else:
            changes.unlisted[Kind.SEQUENCE] += 1
    return list(places.values())


def _key(stretch: Stretch) -> Hashable:
    return stretch.count, tuple(map(lookup_key, stretch.steps))


def _with_moves(places: list[_Place]) -> list[_Place]:
    """Join each removal with an insertion of the same steps."""
    removals = {
        (_key(place.hunk.old), place.times): place
        for place in places
        if not place.hunk.new.count and not place.hunk.period
    }
    remaining = []
    for place in places:
        is_insertion = not place.hunk.old.count and not place.hunk.period
        removal = removals.get((_key(place.hunk.new), place.times)) if is_insertion else None
        if removal:
            removal.hunk = replace(removal.hunk, new=place.hunk.new)
            removal.is_moved = True
        else:
            remaining.append(place)
    return remaining


def _change(place: _Place) -> str:
    """Return one word for what happened at a place."""
    old, new = place.hunk.old, place.hunk.new
    if place.hunk.period:
        return "repeated"
    if place.is_moved:
        return "moved"
    if not old.count:
        return "inserted"
    if not new.count:
        return "removed"
    is_complete = old.count == len(old.steps) and new.count == len(new.steps)
    if is_complete and Counter(old.steps) == Counter(new.steps):
        return "reordered"
    return "changed"


def _difference(lane: Lane, place: _Place) -> Difference:
    old, new = place.hunk.old, place.hunk.new
    change = _change(place)
    times = [
        f"{show(stretch.at, 's', 6)} in {side}"
        for side, stretch in (("old", old), ("new", new))
        if stretch.at is not None
    ]
    remark = f"at {', '.join(times)}"
    if place.times > 1:
        remark = f"{place.times:,} times, first {remark}"
    if period := place.hunk.period:
        rounds, rest = divmod(old.count + new.count, period)
        extra = plural(rounds, "more round") + (f" and {plural(rest, 'step')}" if rest else "")
        remark = f"{extra} of a loop of {plural(period, 'step')}, {remark}"
    details = {
        "change": change,
        "times": place.times,
        "old_at": _rounded(old.at),
        "new_at": _rounded(new.at),
        "old_count": old.count,
        "new_count": new.count,
    }
    shown = min(place.hunk.period or _SHOWN_STEPS, _SHOWN_STEPS)
    label = f"{lane.name} {change}"
    wording = Wording(label, _text(old, shown), _text(new, shown), remark, lists_steps=True)
    old_steps = [step_json(step) for step in old.steps[:shown]]
    new_steps = [step_json(step) for step in new.steps[:shown]]
    return Difference(Kind.SEQUENCE, lane.name, old_steps, new_steps, wording, details)


def _rounded(seconds: float | None) -> float | None:
    return None if seconds is None else round(seconds, 12)


def _text(stretch: Stretch, shown: int) -> str:
    lines = [step.text for step in stretch.steps[:shown]]
    if stretch.count > shown:
        lines.append(f"and {stretch.count - shown:,} more")
    return "\n".join(lines)


def _compare_rounds(lane: Lane, old: Rewrites, new: Rewrites) -> Iterator[Difference]:
    """Yield the places where one capture leaves the round of a refresh that the other keeps to."""
    for side, own, other in (("old", old, new), ("new", new, old)):
        for departure in own.departures_from(other):
            followers = {"old": departure.usual, "new": departure.usual, side: departure.instead}
            texts = {key: f"{departure.after}, then {each}" for key, each in followers.items()}
            remark = f"at {show(departure.at, 's', 6)} in {side}"
            if departure.times > 1:
                remark = f"{departure.times:,} times, first {remark}"
            wording = Wording(f"refresh of {lane.name}", texts["old"], texts["new"], remark)
            details = {
                "change": "refresh",
                "after": departure.after,
                "times": departure.times,
                f"{side}_at": _rounded(departure.at),
            }
            yield Difference(
                Kind.SEQUENCE, lane.name, followers["old"], followers["new"], wording, details
            )


def _compare_rewrites(
    lane: Lane, old: Mapping[str, int], new: Mapping[str, int], changes: Changes
) -> Iterator[Difference]:
    """Yield the targets that only one capture sends again. How often both do is no difference."""
    in_both = [target for target in old if target in new and old[target] != new[target]]
    if in_both:
        old_total = sum(old[target] for target in in_both)
        new_total = sum(new[target] for target in in_both)
        changes.ignored.append(
            f"{in_runs(in_both)} sent again unchanged: "
            f"{plural(old_total, 'time')} in old, {new_total:,} in new"
        )

    for side, own, other in (("old", old, new), ("new", new, old)):
        targets = [target for target in own if target not in other]
        if not targets:
            continue
        count = sum(own[target] for target in targets)
        counts = {"old": 0, "new": 0, side: count}
        texts = {key: plural(each, "time") if each else "never" for key, each in counts.items()}
        remark = f"{in_runs(targets)} sent again unchanged"
        wording = Wording(f"{lane.name} resent", texts["old"], texts["new"], remark)
        details = {"change": "resent", "targets": targets}
        yield Difference(Kind.SEQUENCE, lane.name, counts["old"], counts["new"], wording, details)
