"""The self-contained page of `hil diff`."""

from hil.analysis.diff.differences import Comparison, Outcome
from hil.report.diff_rows import capture_notes, groups, headline
from hil.report.pages import render

_BANNER_STYLES = {Outcome.SAME: "pass", Outcome.DIFFERENT: "fail", Outcome.INCONCLUSIVE: "warn"}


def diff_page(comparison: Comparison) -> str:
    """Return the HTML of the page."""
    return render(
        "diff.html",
        comparison=comparison,
        headline=headline(comparison),
        banner_style=_BANNER_STYLES[comparison.outcome],
        groups=groups,
        notes=capture_notes(comparison),
    )
