"""Makes one case of a test for each of its targets, and orders the cases to suit a rig."""

from collections import Counter
from collections.abc import Generator

import pytest

from hil.chips.models.process_variation import ROOM_TEMPERATURE
from hil.errors import HilError
from hil.files import shipped
from hil.plugin.marker_checks import require_a_part
from hil.plugin.selection import EACH_DEFECT, Selection
from hil.plugin.targets import TargetFinder, parameters_of, requirement_key, target_of
from hil.testing.target import Target


class Collection:
    """A pytest plugin that makes, counts and sorts the cases of the tests that use a bench.

    Attributes:
        counts: The number of collected cases, by part and requirement. It includes those that
            are deselected, so that a requirement with some left out shows as partly tested.
    """

    def __init__(self, config: pytest.Config, selection: Selection) -> None:
        self._config = config
        self._selection = selection
        self._finder = TargetFinder(selection)
        self.counts: Counter[tuple[str, str]] = Counter()

    def parametrize(self, metafunc: pytest.Metafunc) -> None:
        """Make one case for each target.

        A test that suits no chosen part gets a placeholder case, which is dropped after collection.
        """
        test = metafunc.definition
        try:
            # A shipped test may be meant for a kind of chip that only a user has.
            if not test.path.is_relative_to(shipped("suites")):
                require_a_part(test, metafunc.fixturenames, self._selection.catalog)
            targets = list(self._finder.targets(test, metafunc.fixturenames))
        except HilError as error:
            raise pytest.Collector.CollectError(f"{test.nodeid}: {error}") from None
        if targets:
            ids = [self._case_id(target) for target in targets]
            metafunc.parametrize("hil_target", targets, ids=ids, indirect=True)
        else:
            metafunc.parametrize("hil_target", [None], ids=["none"], indirect=True)

    def _case_id(self, target: Target) -> str:
        """Return the text in brackets after a test's name, such as "aat1402-2.7V-85C-lit"."""
        words = [target.sheet.part, target.row]
        if target.defect and self._selection.defect == EACH_DEFECT:
            words.append(target.defect.name)
        if target.condition:
            words.append(target.condition.id)
        return "-".join(word for word in words if word)

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None]:
        """Drop tests that suit no part, count each requirement's tests, and sort the rest."""
        self._drop_placeholders(items)
        for item in items:
            target = target_of(item)
            if target:
                self.counts[target.sheet.part, requirement_key(item)] += 1
        if self._selection.nominal:
            varied = [item for item in items if _is_varied(item)]
            items[:] = [item for item in items if not _is_varied(item)]
            self._config.hook.pytest_deselected(items=varied)
        source_order = {item: index for index, item in enumerate(items)}

        # Other plugins now deselect tests, and pytest reorders them by their fixtures.
        yield

        # Tests that use no bench keep their positions.
        positions = [index for index, item in enumerate(items) if target_of(item)]
        bench_tests = [items[index] for index in positions]
        bench_tests.sort(key=lambda item: (_bench_order(item), source_order.get(item, 0)))
        for index, item in zip(positions, bench_tests, strict=True):
            items[index] = item

    def _drop_placeholders(self, items: list[pytest.Item]) -> None:
        # Only a user's own tests count as deselected. Most shipped tests are for other parts.
        suites = shipped("suites")
        unsuited = [
            item for item in items if _is_placeholder(item) and not item.path.is_relative_to(suites)
        ]
        if unsuited:
            self._config.hook.pytest_deselected(items=unsuited)
        items[:] = [item for item in items if not _is_placeholder(item)]


def _is_varied(item: pytest.Item) -> bool:
    """Return whether the test runs under another condition than the nominal one."""
    target = target_of(item)
    if not target or not target.condition:
        return False
    return bool(target.condition.index or target.condition.lacks)


def _is_placeholder(item: pytest.Item) -> bool:
    """Return whether the test needs a bench, but suits none of the chosen parts."""
    return "hil_target" in parameters_of(item) and not target_of(item)


def _bench_order(item: pytest.Item) -> tuple[str, str, bool, float]:
    """Return a sort key that groups tests by part, so that each rig is opened once.

    Room temperature comes first, and then cold to hot, because a chamber is slow to change.
    """
    target = target_of(item)
    assert target
    celsius = target.condition.temperature if target.condition else ROOM_TEMPERATURE
    needs_chamber = celsius != ROOM_TEMPERATURE
    return target.sheet.part, target.defect_id, needs_chamber, celsius
