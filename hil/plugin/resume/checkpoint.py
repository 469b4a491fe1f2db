"""The verdicts of a run on a rig so far, from which it can go on after a fault of the bench. Format version 2."""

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
            tuples = {
                key: tuple(data[key])
                for key in ("location", "longrepr")
                if isinstance(data[key], list)
            }
            report = self._config.hook.pytest_report_from_serializable(
                config=self._config, data=data | tuples
            )
            set_payload(report, msgspec.structs.replace(payload_of(report), is_resumed=True))
            yield report

    def add(self, report: pytest.TestReport) -> None:
        """Take one phase of a test. The test is written once it is over, unless the bench had a fault in it."""
        data = self._config.hook.pytest_report_to_serializable(config=self._config, report=report)
        self._phases.setdefault(report.nodeid, []).append(
            {key: data[key] for key in data if key != "node"}
        )
        if report.when != "teardown":
            return
        phases = self._phases.pop(report.nodeid)
        payloads = [_payload_in(phase) for phase in phases]
        if any(each.has_bench_result for each in payloads) and not any(
            each.is_bench_fault for each in payloads
        ):
            self._append(phases)

    def discard(self) -> None:
        """The run came to its end."""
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
            header, *lines = self._path.read_text(encoding="utf-8").split("\n")[
                :-1
            ]  # The last may be cut short.
            facts, tests = json.loads(header), [json.loads(line) for line in lines]
            if facts["schema"] not in (1, SCHEMA):
                raise InputError(
                    f"{self._path} is from a later aat-hil; upgrade it, or run without --resume"
                )
            if facts["schema"] == 1:
                tests = [[_from_version_1(phase) for phase in phases] for phases in tests]
            self.began = facts["began"]
            for phases in tests:
                payloads = [
                    _payload_in(phase) for phase in phases
                ]  # Damage in any phase is found now.
                stamped = payloads[0].fingerprints
                if stamped is not None and fingerprints.hold(stamped, self._config.rootpath):
                    self.kept[phases[0]["nodeid"]] = phases
            self.outdated = len(tests) - len(self.kept)
        except FileNotFoundError:
            raise InputError(f"there is no stopped run to resume{self._nearest()}") from None
        except (OSError, ValueError, LookupError, TypeError, msgspec.DecodeError) as error:
            raise InputError(
                f"{self._path} cannot be read ({error}); run without --resume"
            ) from error

    def _nearest(self) -> str:
        """How the likest stopped run on this bench differs from this one."""
        differences = []
        for path in self._path.parent.glob("run-*.jsonl"):
            with (
                suppress(OSError, ValueError, LookupError, TypeError),
                path.open(encoding="utf-8") as file,
            ):
                theirs = json.loads(file.readline())["options"]
                if theirs["bench"] == self._options["bench"]:
                    differences.append(
                        [name for name, own in self._options.items() if theirs[name] != own]
                    )
        if not differences:
            return " on this bench"
        fewest = min(differences, key=len)
        return f" like this one; the nearest differs in its {', '.join(fewest)}"
