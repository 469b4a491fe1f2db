"""Making a case of each test for each of its targets, and putting the cases in an order that suits a rig."""

from collections import Counter
from collections.abc import Generator

import pytest

from hil.benches.conditions import Condition
from hil.errors import HilError
from hil.files import shipped
from hil.plugin.marker_checks import require_a_part
from hil.plugin.targets import EACH_DEFECT, Selection, requirement_key, target_of
from hil.testing.target import Target


class Collection:
    """A pytest plugin. `counts` has the number of collected tests, by part and requirement."""

    def __init__(self, config: pytest.Config, selection: Selection) -> None:
        self._config = config
        self._selection = selection
        self.counts: Counter[tuple[str, str]] = Counter()

    def parametrize(self, metafunc: pytest.Metafunc) -> None:
        """Make one case for each target. A test for other parts gets a stand-in, which is dropped after collection."""
        test = metafunc.definition
        try:
            # A shipped test may be meant for a kind of chip that only a user has.
            if not test.path.is_relative_to(shipped("suites")):
                require_a_part(test, metafunc.fixturenames, self._selection.catalog)
            targets = list(self._selection.targets(test, metafunc.fixturenames))
        except HilError as error:
            raise pytest.Collector.CollectError(f"{test.nodeid}: {error}") from None
        ids = [self._case_id(target) for target in targets]
        metafunc.parametrize("hil_target", targets or [None], ids=ids or ["none"], indirect=True)

    def _case_id(self, target: Target) -> str:
        words = [target.sheet.part, target.row]
        if target.defect and self._selection.defect == EACH_DEFECT:
            words.append(target.defect.name)
        if target.condition:
            words.append(target.condition.id)
        return "-".join(word for word in words if word)

    @pytest.hookimpl(wrapper=True)
    def pytest_collection_modifyitems(self, items: list[pytest.Item]) -> Generator[None]:
        """Drop tests that suit no part, count each requirement's tests, and order the rest by part."""
        self._drop_stand_ins(items)
        for item in items:
            if target := target_of(item):
                self.counts[target.sheet.part, requirement_key(item)] += 1
        if self._selection.nominal:
            varied = [item for item in items if _is_varied(item)]
            items[:] = [item for item in items if not _is_varied(item)]
            self._config.hook.pytest_deselected(items=varied)
        written = {item: place for place, item in enumerate(items)}
        yield
        # Tests that use no bench keep their places.
        places = [place for place, item in enumerate(items) if target_of(item)]
        ours = sorted(
            (items[place] for place in places),
            key=lambda item: (_bench_order(item), written.get(item, 0)),
        )
        for place, item in zip(places, ours, strict=True):
            items[place] = item

    def _drop_stand_ins(self, items: list[pytest.Item]) -> None:
        # A user's own tests are counted. Most of the shipped ones are for other parts, which would only be noise.
        suites = shipped("suites")
        unsuited = [
            item for item in items if _is_stand_in(item) and not item.path.is_relative_to(suites)
        ]
        if unsuited:
            self._config.hook.pytest_deselected(items=unsuited)
        items[:] = [item for item in items if not _is_stand_in(item)]


def _is_varied(item: pytest.Item) -> bool:
    target = target_of(item)
    return bool(target and target.condition and (target.condition.index or target.condition.lacks))


def _is_stand_in(item: pytest.Item) -> bool:
    """Whether the test needs a bench, but suits none of the chosen parts."""
    parameters = getattr(getattr(item, "callspec", None), "params", {})
    return "hil_target" in parameters and not target_of(item)


def _bench_order(item: pytest.Item) -> tuple[str, str, bool, float]:
    """Order by part, so that a rig is opened once. Then room temperature, and cold to hot, as heat is slow to move."""
    target = target_of(item)
    assert target
    celsius = (target.condition or Condition()).temperature
    return target.sheet.part, target.defect_id, celsius != Condition().temperature, celsius
