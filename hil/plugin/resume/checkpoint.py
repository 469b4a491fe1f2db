"""The verdicts of a run on a rig so far, from which it can go on after a fault of the bench. Format version 1."""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import pytest
from platformdirs import user_state_path

from hil.errors import InputError
from hil.files import write_text
from hil.plugin.resume import fingerprints

SCHEMA = 1


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:24]


class Checkpoint:
    """A file for each set of `options`: a header, and then a line for each test that has its verdict.

    `kept` is the earlier run's reports by test, and `began` says when that run did. The `outdated` ones are left out,
    as the files that made their verdicts have changed. `discarded` counts a stopped run's verdicts, if this run
    does not resume it.
    """

    def __init__(self, config: pytest.Config, options: Mapping[str, object], resume: bool) -> None:
        self._options = {name: _digest(value) for name, value in options.items()}
        self._path = user_state_path("aat-hil") / f"run-{_digest(self._options)}.jsonl"
        self.outdated = 0
        self._config = config
        self._phases: dict[str, list[dict[str, Any]]] = {}
        self._faulted: set[str] = set()
        self.kept: dict[str, list[dict[str, Any]]] = {}
        self.began = f"{datetime.now():%Y-%m-%d %H:%M}"
        self.discarded = 0
        if resume:
            self._read()
        else:
            with suppress(OSError):
                self.discarded = max(self._path.read_bytes().count(b"\n") - 1, 0)
        self.count = len(self.kept)

    def replayed(self) -> Iterator[pytest.TestReport]:
        """The reports of the earlier run."""
        for data in (phase for phases in self.kept.values() for phase in phases):
            # JSON has no tuples, and pytest knows a skip's reason by its being one.
            tuples = {key: tuple(data[key]) for key in ("location", "longrepr") if isinstance(data[key], list)}
            data = {**data, **tuples, "hil_resumed": True}
            yield self._config.hook.pytest_report_from_serializable(config=self._config, data=data)

    def add(self, report: pytest.TestReport, is_fault: bool) -> None:
        """Take one phase of a test. It is written once it is over, unless the bench had a fault in it."""
        data = self._config.hook.pytest_report_to_serializable(config=self._config, report=report)
        self._phases.setdefault(report.nodeid, []).append({key: data[key] for key in data if key != "node"})
        if is_fault:
            self._faulted.add(report.nodeid)
        if report.when == "teardown" and (phases := self._phases.pop(report.nodeid)):
            is_judged = any("hil" in phase for phase in phases) and report.nodeid not in self._faulted
            if is_judged:
                self._append(phases)

    def discard(self) -> None:
        """The run came to its end."""
        self._path.unlink(missing_ok=True)

    def begin(self) -> None:
        """Write the file anew, so that nothing of another run stays in it."""
        lines = [{"schema": SCHEMA, "began": self.began, "options": self._options}, *self.kept.values()]
        write_text(self._path, "".join(json.dumps(line) + "\n" for line in lines))

    def _append(self, phases: list[dict[str, Any]]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(phases, default=str) + "\n")
        self.count += 1

    def _read(self) -> None:
        try:
            header, *lines = self._path.read_text(encoding="utf-8").split("\n")[:-1]  # The last may be cut short.
            facts, tests = json.loads(header), [json.loads(line) for line in lines]
            if facts["schema"] != SCHEMA:
                raise InputError(f"{self._path} is from a later aat-hil; upgrade it, or run without --resume")
            root, self.began = self._config.rootpath, facts["began"]
            self.kept = {
                phases[0]["nodeid"]: phases for phases in tests if fingerprints.hold(phases[0]["hil_sources"], root)
            }
            self.outdated = len(tests) - len(self.kept)
        except FileNotFoundError:
            raise InputError(f"there is no stopped run to resume{self._nearest()}") from None
        except (OSError, ValueError, LookupError, TypeError) as error:
            raise InputError(f"{self._path} cannot be read ({error}); run without --resume") from error

    def _nearest(self) -> str:
        """How the likest stopped run on this bench differs from this one."""
        differences = []
        for path in self._path.parent.glob("run-*.jsonl"):
            with suppress(OSError, ValueError, LookupError, TypeError), path.open(encoding="utf-8") as file:
                theirs = json.loads(file.readline())["options"]
                if theirs["bench"] == self._options["bench"]:
                    differences.append([name for name, own in self._options.items() if theirs[name] != own])
        if not differences:
            return " on this bench"
        fewest = min(differences, key=len)
        return f" like this one; the nearest differs in its {', '.join(fewest)}"
