"""Seeds defects in the emulated chips and runs the suites, to prove that the suites catch them."""

import contextlib
import io
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import pytest

from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.defects.lookup import defects_of
from hil.chips.defects.triggers import triggers_of, with_trigger
from hil.errors import BenchFault
from hil.runner.launch import on_all_cores, run_suites
from hil.testing.results import Outcome, Result

# Our assumption: with fewer pairs of part and defect, starting workers costs more than it saves.
_MOST_PAIRS_IN_ONE_PROCESS = 20
_OUTPUT_CHARACTERS_SHOWN = 2000  # The end of pytest's output, if the suites could not run.
_EXPECTED_EXIT_CODES = (
    pytest.ExitCode.OK,
    pytest.ExitCode.TESTS_FAILED,
    pytest.ExitCode.NO_TESTS_COLLECTED,
)


@dataclass(frozen=True)
class Seeded:
    """A defect, and the parts that it is to be tried in."""

    defect: Defect
    sheets: Sequence[Datasheet]

    @property
    def id(self) -> str:
        """The defect's id, as `--defect` takes it."""
        return self.defect.id(self.sheets[0])


@dataclass(frozen=True)
class DefectResult:
    """Whether the suites caught one seeded defect.

    Attributes:
        seeded: The defect and its parts.
        missed: The parts in which the tests of the defect's own requirement did not fail.
        others: The requirements whose tests caught it in the first of those parts instead.
    """

    seeded: Seeded
    missed: list[str]
    others: list[str]


def every_defect(sheets: Sequence[Datasheet]) -> list[Seeded]:
    """Return each defect of these parts once, with all the parts that it applies to."""
    sheets_by_defect: dict[str, list[Datasheet]] = {}
    for sheet in sheets:
        for name in defects_of(sheet):
            sheets_by_defect.setdefault(name, []).append(sheet)
    defects = []
    for name, affected_sheets in sheets_by_defect.items():
        defect = defects_of(affected_sheets[0])[name]
        defects.append(Seeded(defect, affected_sheets))
    return defects


def with_random_triggers(defects: Sequence[Seeded], seed: int) -> Iterator[Seeded]:
    """Yield each defect in one random part, and active only under one random trigger.

    Every kind of trigger is equally likely. A defect that has no triggers is left out.
    """
    for seeded in defects:
        # Each defect has its own generator, so adding a defect does not change the others.
        generator = random.Random(f"{seed}/{seeded.id}")
        sheet = generator.choice(seeded.sheets)
        defect = defects_of(sheet)[seeded.id]
        triggers = list(triggers_of(sheet, defect).values())
        if not triggers:
            continue
        kind = generator.choice(sorted({trigger.kind for trigger in triggers}))
        name = generator.choice([trigger.name for trigger in triggers if trigger.kind == kind])
        yield Seeded(with_trigger(sheet, defect, name), [sheet])


def run_campaign(defects: Sequence[Seeded], options: Sequence[str]) -> Iterator[DefectResult]:
    """Run each defect's own tests, and then the whole suite for a defect that they missed.

    `options` are passed to pytest.
    """
    caught = _caught_by_own_tests(defects, options)
    for seeded in defects:
        missed = [sheet.part for sheet in seeded.sheets if (sheet.part, seeded.id) not in caught]
        failures = []
        if missed:
            whole_suite = ["-x", f"--hil-defect={seeded.id}", f"--hil-part={missed[0]}"]
            failures = _failures([*options, *whole_suite])
        other_requirements = sorted({result.requirement for result in failures})
        yield DefectResult(seeded, missed, other_requirements)


def _caught_by_own_tests(defects: Sequence[Seeded], options: Sequence[str]) -> set[tuple[str, str]]:
    """Return the (part, defect id) pairs that failed a test of the defect's own requirement."""
    pairs = [(sheet.part, seeded.id) for seeded in defects for sheet in seeded.sheets]
    arguments = list(options)
    if len(pairs) > _MOST_PAIRS_IN_ONE_PROCESS:
        arguments += on_all_cores()
    arguments += dict.fromkeys(f"--hil-part={part}" for part, _ in pairs)
    pair_list = ",".join(f"{part}:{defect_id}" for part, defect_id in pairs)
    arguments += ["--hil-defect=each", f"--hil-seeded={pair_list}"]
    return {(result.part, result.defect) for result in _failures(arguments)}


def _failures(arguments: list[str]) -> list[Result]:
    """Run the suites, and return the results that failed. Raise BenchFault if they cannot run."""
    # pytest's own output would be a wall of expected failures.
    with contextlib.redirect_stdout(io.StringIO()) as output:
        code, results = run_suites([*arguments, "--tb=no"], counts_failures=False)
    stopped_with_results = code == pytest.ExitCode.INTERRUPTED and bool(results)
    if code not in _EXPECTED_EXIT_CODES and not stopped_with_results:
        last_output = output.getvalue()[-_OUTPUT_CHARACTERS_SHOWN:]
        raise BenchFault(f"the suites could not run:\n{last_output}")
    return [result for result in results if result.outcome is Outcome.FAIL]
