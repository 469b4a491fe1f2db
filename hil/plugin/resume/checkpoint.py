"""Stores the verdicts of a run on a rig as they come, so that a stopped run can be resumed.

The file is JSON lines, format version 2.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from typing import Any

import msgspec
import pytest
from platformdirs import user_state_path

from hil.errors import InputError
from hil.files import write_text
from hil.plugin.payload import ATTRIBUTE, ReportPayload, payload_of, set_payload
from hil.plugin.resume import fingerprints
from hil.testing.results import Result

SCHEMA = 2


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:24]


def _payload_in(phase: Mapping[str, Any]) -> ReportPayload:
    return ReportPayload.decode(phase[ATTRIBUTE]) if ATTRIBUTE in phase else ReportPayload()


def _from_version_1(phase: Mapping[str, Any]) -> dict[str, Any]:
    """Version 1 stored each field of the payload under a key of its own, which began with "hil"."""
    payload = ReportPayload(
        fingerprints=phase.get("hil_sources"), unvaried_id=phase.get("hil_test", "")
    )
    if "hil" in phase:
        result, collected = msgspec.msgpack.decode(
            bytes.fromhex(phase["hil"]), type=tuple[Result, int]
        )
        payload = msgspec.structs.replace(
            payload,
            part=result.part,
            requirement=result.requirement,
            collected=collected,
            result=result,
        )
    pytests_own = {key: value for key, value in phase.items() if not key.startswith("hil")}
    return pytests_own | {ATTRIBUTE: payload.encode()}


class Checkpoint:
    """The file of one set of `options`: a header, and then a line for each finished test.

    Attributes:
        kept: The reports of the resumed run, by test id.
        began: When the run, or the run that it resumes, began.
        outdated: How many verdicts were left out because their source files have changed.
        discarded: How many verdicts a stopped run had, if this run does not resume it.
        count: How many verdicts the file has.
    """

    def __init__(self, config: pytest.Config, options: Mapping[str, object], resume: bool) -> None:
        self._options = {name: _digest(value) for name, value in options.items()}
        self._path = user_state_path("aat-hil") / f"run-{_digest(self._options)}.jsonl"
        self.outdated = 0
        self._config = config
        self._phases: dict[str, list[dict[str, Any]]] = {}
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
        """Yield the reports of the earlier run."""
        for phases in self.kept.values():
            for phase in phases:
                data = dict(phase)
                # JSON has no tuples, and pytest recognises a skip's reason by its being a tuple.
                for key in ("location", "longrepr"):
                    if isinstance(data[key], list):
                        data[key] = tuple(data[key])
                report = self._config.hook.pytest_report_from_serializable(
                    config=self._config, data=data
                )
                set_payload(report, msgspec.structs.replace(payload_of(report), is_resumed=True))
                yield report

    def add(self, report: pytest.TestReport) -> None:
        """Take one phase of a test. After its teardown, write the test unless the bench failed."""
        data = self._config.hook.pytest_report_to_serializable(config=self._config, report=report)
        self._phases.setdefault(report.nodeid, []).append(
            {key: data[key] for key in data if key != "node"}
        )
        if report.when != "teardown":
            return
        phases = self._phases.pop(report.nodeid)
        payloads = [_payload_in(phase) for phase in phases]
        has_result = any(payload.has_bench_result for payload in payloads)
        has_fault = any(payload.is_bench_fault for payload in payloads)
        if has_result and not has_fault:
            self._append(phases)

    def discard(self) -> None:
        """Remove the file, once the run is complete."""
        self._path.unlink(missing_ok=True)

    def begin(self) -> None:
        """Write the file anew, so that nothing of another run stays in it."""
        lines = [
            {"schema": SCHEMA, "began": self.began, "options": self._options},
            *self.kept.values(),
        ]
        write_text(self._path, "".join(json.dumps(line) + "\n" for line in lines))

    def _append(self, phases: list[dict[str, Any]]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(phases, default=str) + "\n")
        self.count += 1

    def _read(self) -> None:
        try:
            # Whatever follows the last newline was cut short when the run was killed.
            header, *lines = self._path.read_text(encoding="utf-8").split("\n")[:-1]
            facts = json.loads(header)
            tests = [json.loads(line) for line in lines]
            if facts["schema"] not in (1, SCHEMA):
                raise InputError(
                    f"{self._path} is from a later aat-hil; upgrade it, or run without --resume"
                )
            if facts["schema"] == 1:
                tests = [[_from_version_1(phase) for phase in phases] for phases in tests]
            self.began = facts["began"]
            for phases in tests:
                # Every phase is decoded, so that damage is found now and not during the run.
                payloads = [_payload_in(phase) for phase in phases]
                stamped = payloads[0].fingerprints
                if stamped is not None and fingerprints.are_unchanged(
                    stamped, self._config.rootpath
                ):
                    self.kept[phases[0]["nodeid"]] = phases
            self.outdated = len(tests) - len(self.kept)
        except FileNotFoundError:
            raise InputError(f"there is no stopped run to resume{self._nearest()}") from None
        except (OSError, ValueError, LookupError, TypeError, msgspec.DecodeError) as error:
            raise InputError(
                f"{self._path} cannot be read ({error}); run without --resume"
            ) from error

    def _nearest(self) -> str:
        """Return a phrase on how the most similar stopped run on this bench differs."""
        differences = []
        for path in self._path.parent.glob("run-*.jsonl"):
            with (
                suppress(OSError, ValueError, LookupError, TypeError),
                path.open(encoding="utf-8") as file,
            ):
                stored_options = json.loads(file.readline())["options"]
                if stored_options["bench"] == self._options["bench"]:
                    differences.append(
                        [
                            name
                            for name, digest in self._options.items()
                            if stored_options[name] != digest
                        ]
                    )
        if not differences:
            return " on this bench"
        fewest = min(differences, key=len)
        return f" like this one; the nearest differs in its {', '.join(fewest)}"
