"""Corrects each result before allure-pytest writes it, and keeps a full disk from failing tests."""

from collections.abc import Generator
from typing import Any

import allure_commons
import pytest
from allure_commons.model2 import Status, StatusDetails

from hil.report.allure import TEST_ERROR_PREFIX, VERDICT
from hil.testing.results import Outcome

# A hook with this mark runs around Allure's own, which writes the file.
_around_the_writer = allure_commons.hookimpl(wrapper=True)
_HookWrapper = Generator[None, Any, Any]


class AllureGuard:
    """A plugin for Allure's own plugin manager, which is separate from pytest's.

    Attributes:
        error: Why a file could not be written, or "" if all were.
        is_cut_off: Set this when an interrupt ends a test before its verdict.
    """

    def __init__(self, config: pytest.Config) -> None:
        self.error = ""
        self.is_cut_off = False
        allure_commons.plugin_manager.register(self)
        config.add_cleanup(lambda: allure_commons.plugin_manager.unregister(self))

    @_around_the_writer
    def report_result(self, result: Any) -> _HookWrapper:
        """Correct the status or the message of a test, before it is written."""
        verdicts = {label.value for label in result.labels if label.name == VERDICT}
        if self.is_cut_off and result.status in (Status.PASSED, Status.SKIPPED):
            result.status = Status.BROKEN
            result.statusDetails = StatusDetails(message="interrupted before the test could finish")
        elif Outcome.TEST_ERROR in verdicts and result.status == Status.BROKEN:
            result.statusDetails.message = TEST_ERROR_PREFIX + result.statusDetails.message
        elif Outcome.NOT_OBSERVED in verdicts and result.status == Status.PASSED:
            result.status = Status.SKIPPED
            result.statusDetails = StatusDetails(message="nothing of the chip was observed")
        return (yield from self._noting_errors())

    @_around_the_writer
    def report_container(self) -> _HookWrapper:
        """Catch an error in writing a fixture's record."""
        return (yield from self._noting_errors())

    @_around_the_writer
    def report_attached_data(self) -> _HookWrapper:
        """Catch an error in writing an attachment."""
        return (yield from self._noting_errors())

    def _noting_errors(self) -> _HookWrapper:
        """Let Allure write a file, and keep an error in `error` so that the test goes on."""
        try:
            return (yield)
        except OSError as error:
            self.error = error.strerror or str(error)
            return []
