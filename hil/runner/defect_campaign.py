"""Proving that the suites catch seeded defects."""

import contextlib
import io
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hil.chips.datasheet import Datasheet
from hil.chips.defects.defect import Defect
from hil.chips.defects.lookup import defects_of
from hil.chips.defects.triggers import triggers_of, with_trigger
from hil.errors import BenchFault
from hil.runner.launch import on_all_cores, run_suites
from hil.testing.results import Outcome, Result


@dataclass(frozen=True)
class Seeded:
    """A defect, and the parts that it is to be tried in."""

    defect: Defect
    sheets: Sequence[Datasheet]

    @property
    def id(self) -> str:
        """As `--defect` takes it."""
        return self.defect.id(self.sheets[0])


@dataclass(frozen=True)
class DefectResult:
    """`missed` is the parts in which the defect's own requirement passed, and `others` what caught it in the first."""

    seeded: Seeded
    missed: list[str]
    others: list[str]


def every_defect(sheets: Sequence[Datasheet]) -> list[Seeded]:
    """Each with all the parts that it applies to."""
    homes: dict[str, list[Datasheet]] = {}
    for sheet in sheets:
        for name in defects_of(sheet):
            homes.setdefault(name, []).append(sheet)
    return [Seeded(defects_of(owners[0])[name], owners) for name, owners in homes.items()]


def with_random_triggers(defects: Sequence[Seeded], seed: int) -> Iterator[Seeded]:
    """Each in one part and behind one gate, both drawn from the seed. Every kind of gate is as likely."""
    for each in defects:
        draw = random.Random(f"{seed}/{each.id}")
        sheet = draw.choice(each.sheets)
        defect = defects_of(sheet)[each.id]
        if gates := list(triggers_of(sheet, defect).values()):
            kind = draw.choice(sorted({gate.kind for gate in gates}))
            yield Seeded(
                with_trigger(sheet, defect, draw.choice([g.name for g in gates if g.kind == kind])),
                [sheet],
            )


def run_campaign(defects: Sequence[Seeded], options: Sequence[str]) -> Iterator[DefectResult]:
    """Run each defect's own tests, and then the whole suite for those that passed them. `options` go to pytest."""
    pairs = [f"{sheet.part}:{each.id}" for each in defects for sheet in each.sheets]
    parts = dict.fromkeys(f"--hil-part={sheet.part}" for each in defects for sheet in each.sheets)
    cores = on_all_cores() if len(pairs) > 20 else []
    failed = _failures(
        [*options, *cores, *parts, "--hil-defect=each", f"--hil-seeded={','.join(pairs)}"]
    )
    caught = {(result.part, result.defect) for result in failed}
    for each in defects:
        missed = [sheet.part for sheet in each.sheets if (sheet.part, each.id) not in caught]
        others = (
            _failures([*options, "-x", f"--hil-defect={each.id}", f"--hil-part={missed[0]}"])
            if missed
            else []
        )
        yield DefectResult(each, missed, sorted({result.requirement for result in others}))


def _failures(arguments: list[str]) -> list[Result]:
    # pytest's own account would be a wall of expected failures.
    with contextlib.redirect_stdout(io.StringIO()) as output:
        code, results = run_suites([*arguments, "--tb=no"], counts_failures=False)
    if code not in (0, 1, 2, 5) or (code == 2 and not results):
        raise BenchFault(f"the suites could not run:\n{output.getvalue()[-2000:]}")
    return [result for result in results if result.outcome is Outcome.FAIL]
