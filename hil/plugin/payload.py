"""Defines the payload that the plugin puts on each of pytest's reports.

The payload carries a test's result from the process that ran the test to the process that gathers
the results, and into the checkpoint of a run that can be resumed.
"""

import msgspec
import pytest

from hil.testing.results import Outcome, Result

# xdist and the checkpoint copy only attributes of plain types, so the payload is stored as text.
ATTRIBUTE = "hil_payload"


class Estimate(msgspec.Struct, frozen=True):
    """An estimate of how long a run on a rig will take.

    Attributes:
        tests: The number of tests that use a bench.
        testing_seconds: The time that those tests would take on one rig.
        heating_seconds: The time spent changing the temperature, which more rigs do not shorten.
        rigs: The number of rigs that share the tests.
    """

    tests: int
    testing_seconds: float
    heating_seconds: float
    rigs: int = 1


class ReportPayload(msgspec.Struct, frozen=True, omit_defaults=True):
    """Our facts about one phase of a test. Checkpoints store it, so a new field needs a default.

    Attributes:
        part: The part that the test runs on. It is empty if the test uses no bench.
        requirement: The key of the requirement that the test proves, if any.
        collected: How many tests of that part and requirement were collected.
            An xdist controller cannot count them itself.
        result: The result, if this phase has one. A setup or teardown that passed has none.
        unvaried_id: The test's id without its conditions.
        was_interrupted: Whether Ctrl-C or a signal ended the phase.
        fingerprints: On a rig, a digest of each source file that the test's verdict depends on.
        estimate: On a rig, how long the run will take. Only an xdist worker's first report has it.
        is_resumed: Whether the report is replayed from a stopped run.
    """

    part: str = ""
    requirement: str = ""
    collected: int = 0
    result: Result | None = None
    unvaried_id: str = ""
    was_interrupted: bool = False
    fingerprints: dict[str, str] | None = None
    estimate: Estimate | None = None
    is_resumed: bool = False

    @property
    def has_bench_result(self) -> bool:
        """Whether the phase has a result, and its test uses a bench."""
        return bool(self.result and self.part)

    @property
    def is_bench_fault(self) -> bool:
        """Whether the bench failed during the phase."""
        return bool(self.part and self.result and self.result.outcome is Outcome.BENCH_FAULT)

    def encode(self) -> str:
        """Return the payload as text."""
        # Not JSON, because a limit may be infinite. `enc_hook` converts numpy's numbers.
        return msgspec.msgpack.encode(self, enc_hook=float).hex()

    @classmethod
    def decode(cls, text: str) -> "ReportPayload":
        """Return the payload that `encode` gave this text for."""
        return msgspec.msgpack.decode(bytes.fromhex(text), type=cls)


def payload_of(report: pytest.TestReport) -> ReportPayload:
    """Return a report's payload, which is empty if the plugin added none."""
    text = getattr(report, ATTRIBUTE, "")
    return ReportPayload.decode(text) if text else ReportPayload()


def set_payload(report: pytest.TestReport, payload: ReportPayload) -> None:
    """Put a payload on a report, in place of any that it has."""
    setattr(report, ATTRIBUTE, payload.encode())
