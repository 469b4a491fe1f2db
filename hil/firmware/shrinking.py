"""Making a listed story that fails as small as it will go, as Hypothesis does with a drawn one."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from hil.chips.models.base import Corner
from hil.firmware.domains import Arguments
from hil.firmware.scenario import Story

_MICROSECOND, _SHORT_STORY, _SIMPLEST = 1000, 4, 3


def smallest(story: Story, fails: Callable[[Story], bool], values: Sequence[Arguments], least: int, made: int) -> Story:
    """`values` are from the simplest up, `least` is the shortest interrupt, and `made` the calls that it got to."""
    if story.schedule:
        [(chance, length)] = story.schedule.items()
        lengths = range(least, length, _MICROSECOND)
        place = bisect_left(lengths, True, key=lambda each: fails(replace(story, schedule={chance: each})))
        return replace(story, schedule={chance: lengths[place]}) if place < len(lengths) else story
    if story.wrap_at or story.isr_at is not None:
        return story  # Their moments hold only for these very calls.
    calls = story.calls[: max(made, 1)]
    count = bisect_left(range(1, len(calls)), True, key=lambda count: fails(replace(story, calls=calls[:count])))
    story = replace(story, calls=calls[: count + 1])
    while simpler := next(filter(fails, _simpler(story, values)), None):
        story = simpler
    return story


def _simpler(story: Story, values: Sequence[Arguments]) -> Iterator[Story]:
    calls = list(story.calls)
    if story.corner is not Corner.TYP:
        yield replace(story, corner=Corner.TYP)
    for kept in sorted({1, 2, 3, len(calls) // 2, len(calls) - 1} & set(range(1, len(calls)))):
        yield replace(story, calls=calls[-kept:])
    if len(calls) > _SHORT_STORY:
        return
    for place in range(1, len(calls) - 1):
        yield replace(story, calls=calls[:place] + calls[place + 1 :])
    for value in values[:_SIMPLEST]:
        later = [place for place, call in enumerate(calls) if values.index(call.arguments) > values.index(value)]
        for changed in (later, *([place] for place in later)) if later else ():
            simpler = [replace(call, arguments=value) if place in changed else call for place, call in enumerate(calls)]
            yield replace(story, calls=simpler)
