"""Remembers the first failure of a run, so that a driver cannot hide it by catching it."""

from hil.errors import FirmwareFailure


class FailureLatch:
    """Holds the first failure that the simulated microcontroller found."""

    def __init__(self) -> None:
        self.first: FirmwareFailure | None = None

    def record(self, problem: str) -> FirmwareFailure:
        """Record `problem` unless there was an earlier one, and return the failure to raise."""
        if self.first is None:
            self.first = FirmwareFailure(problem)
        return self.first
