"""The long campaign of `make campaign`: no random chip within its datasheet's limits may fail."""

import argparse
import contextlib
import io
import multiprocessing
import sys

from hil.chips.catalog import Catalog
from hil.plugin.targets import target_of
from hil.runner.launch import run_suites
from hil.testing.results import Outcome

GOOD = (Outcome.PASS, Outcome.WARN, Outcome.RECORDED)


def pytest_addoption(parser):
    parser.addoption("--every", type=int)


def pytest_collection_modifyitems(config, items):
    """Of each test's conditions, the seed takes its turn at one in so many."""
    every, seed = config.getoption("every"), config.getoption("hil_seed")
    conditions = ((item, (target := target_of(item)) and target.condition) for item in items)
    items[:] = [
        item for item, at in conditions if not at or (at.index - seed) % min(every, at.count) == 0
    ]


def false_alarms(task):
    """On one part of each family, which changes with the seed."""
    seed, every = task
    families = {}
    for sheet in Catalog().select([]):
        families.setdefault(sheet.family, []).append(sheet.part)
    parts = [f"--hil-part={parts[seed // every % len(parts)]}" for parts in families.values()]
    options = [
        "-p",
        "tests.campaigns.good_chips",
        f"--every={every}",
        "--hil-corner=random",
        f"--hil-seed={seed}",
        "--tb=no",
    ]
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        code, results = run_suites([*options, *parts])
    alarms = [
        f"{result.test}: {result.message}" for result in results if result.outcome not in GOOD
    ]
    return seed, len(results), alarms or ([f"pytest's exit code is {code}"] if code else [])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1, help="the first seed")
    parser.add_argument("--seeds", type=int, default=100)
    parser.add_argument(
        "--every", type=int, default=1, help="run only one in so many conditions at each seed"
    )
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    tasks, failed = (
        [(seed, given.every) for seed in range(given.first, given.first + given.seeds)],
        0,
    )
    with multiprocessing.Pool(given.workers, maxtasksperchild=1) as pool:
        for seed, count, alarms in pool.imap(false_alarms, tasks):
            print(
                f"seed {seed}: {count} tests, {len(alarms)} false alarms",
                *alarms[:10],
                sep="\n  ",
                flush=True,
            )
            failed += bool(alarms)
    print(f"{len(tasks) - failed} of {len(tasks)} seeds gave no false alarm.")
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
