"""Stores the verdicts of a run on a rig as they come, so that a stopped run can be resumed.

The file is JSON lines, format version 2. Its first line is a header. Each further line is one
finished test: a list of pytest's reports of its setup, call and teardown.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from pathlib import Path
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

# pytest's report of one phase of a test, as plain data.
_Phase = dict[str, Any]


def _digest(value: object) -> str:
    text = json.dumps(value, sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _payload_in(phase: Mapping[str, Any]) -> ReportPayload:
    return ReportPayload.decode(phase[ATTRIBUTE]) if ATTRIBUTE in phase else ReportPayload()


def _from_version_1(phase: Mapping[str, Any]) -> _Phase:
    """Convert a phase from version 1, which had a key "hil..." for each field of the payload."""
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
    pytest_fields = {key: value for key, value in phase.items() if not key.startswith("hil")}
    return pytest_fields | {ATTRIBUTE: payload.encode()}


class Checkpoint:
    """The stored verdicts of the run that has these `options`.

    The file's name is a digest of the options, so only the same command finds it again.
    With `resume`, the file is read at once, and InputError says why if that cannot be done.

    Attributes:
        resumed: The reports that are taken over from the stopped run, by test id.
        began: When the run, or the run that it resumes, began.
        outdated: How many verdicts were left out because their source files have changed.
        discarded: How many verdicts a stopped run had, if this run does not resume it.
        count: How many verdicts the file has.
    """

    def __init__(self, config: pytest.Config, options: Mapping[str, object], resume: bool) -> None:
        self._config = config
        self._option_digests = {name: _digest(value) for name, value in options.items()}
        self._path = user_state_path("aat-hil") / f"run-{_digest(self._option_digests)}.jsonl"
        self._running: dict[str, list[_Phase]] = {}  # The tests whose teardown is still to come.
        self.resumed: dict[str, list[_Phase]] = {}
        self.began = f"{datetime.now():%Y-%m-%d %H:%M}"
        self.outdated = 0
        self.discarded = 0
        if resume:
            self._read()
        else:
            with suppress(OSError):
                lines = self._path.read_bytes().count(b"\n")
                self.discarded = max(lines - 1, 0)  # The header is no verdict.
        self.count = len(self.resumed)

    def replayed(self) -> Iterator[pytest.TestReport]:
        """Yield the reports of the earlier run."""
        for phases in self.resumed.values():
            for phase in phases:
                yield self._report_from(phase)

    def _report_from(self, phase: _Phase) -> pytest.TestReport:
        data = dict(phase)
        # JSON has no tuples, and pytest recognises a skip's reason by its being a tuple.
        for key in ("location", "longrepr"):
            if isinstance(data[key], list):
                data[key] = tuple(data[key])
        report: pytest.TestReport = self._config.hook.pytest_report_from_serializable(
            config=self._config, data=data
        )
        set_payload(report, msgspec.structs.replace(payload_of(report), is_resumed=True))
        return report

    def add(self, report: pytest.TestReport) -> None:
        """Take one phase of a test. After its teardown, write the test unless the bench failed."""
        data = self._config.hook.pytest_report_to_serializable(config=self._config, report=report)
        # xdist adds its worker object as "node", which cannot be stored.
        fields = {key: value for key, value in data.items() if key != "node"}
        self._running.setdefault(report.nodeid, []).append(fields)
        if report.when != "teardown":
            return
        phases = self._running.pop(report.nodeid)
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
        header = {"schema": SCHEMA, "began": self.began, "options": self._option_digests}
        lines = [header, *self.resumed.values()]
        write_text(self._path, "".join(json.dumps(line) + "\n" for line in lines))

    def _append(self, phases: list[_Phase]) -> None:
        with self._path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(phases, default=str) + "\n")
        self.count += 1

    def _read(self) -> None:
        """Take over each stored test whose source files have not changed."""
        try:
            self.began, tests = self._parse_file()
            for phases in tests:
                if self._is_up_to_date(phases):
                    self.resumed[phases[0]["nodeid"]] = phases
            self.outdated = len(tests) - len(self.resumed)
        except FileNotFoundError:
            raise InputError(f"there is no stopped run to resume{self._nearest_run()}") from None
        except (OSError, ValueError, LookupError, TypeError, msgspec.DecodeError) as error:
            raise InputError(
                f"{self._path} cannot be read ({error}); run without --resume"
            ) from error

    def _parse_file(self) -> tuple[str, list[list[_Phase]]]:
        """Return when the stored run began, and the phases of each of its tests."""
        # Whatever follows the last newline was cut short when the run was killed.
        header_line, *test_lines = self._path.read_text(encoding="utf-8").split("\n")[:-1]
        header = json.loads(header_line)
        tests = [json.loads(line) for line in test_lines]
        if header["schema"] not in (1, SCHEMA):
            raise InputError(
                f"{self._path} is from a later aat-hil; upgrade it, or run without --resume"
            )
        if header["schema"] == 1:
            tests = [[_from_version_1(phase) for phase in phases] for phases in tests]
        return header["began"], tests

    def _is_up_to_date(self, phases: list[_Phase]) -> bool:
        # Every phase is decoded, so that damage is found now and not during the run.
        payloads = [_payload_in(phase) for phase in phases]
        digests = payloads[0].fingerprints
        return digests is not None and fingerprints.are_unchanged(digests, self._config.rootpath)

    def _nearest_run(self) -> str:
        """Return a phrase on how the most similar stopped run on this bench differs."""
        differences = []
        for path in self._path.parent.glob("run-*.jsonl"):
            # A damaged file is of no help with the hint, so pass over it.
            with suppress(OSError, ValueError, LookupError, TypeError):
                different_options = self._options_that_differ(path)
                if "bench" not in different_options:
                    differences.append(different_options)
        if not differences:
            return " on this bench"
        fewest = min(differences, key=len)
        return f" like this one; the nearest differs in its {', '.join(fewest)}"

    def _options_that_differ(self, other_checkpoint: Path) -> list[str]:
        with other_checkpoint.open(encoding="utf-8") as file:
            stored = json.loads(file.readline())["options"]
        return [name for name, digest in self._option_digests.items() if stored[name] != digest]
