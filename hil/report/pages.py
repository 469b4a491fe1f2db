"""The self-contained pages: of `hil check`, and of the compliance matrix."""

from collections.abc import Sequence
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from hil.analysis import findings
from hil.analysis.findings import Checked
from hil.report import charts
from hil.report.waveform import waveform
from hil.text import printable
from hil.verdict.tally import Tally


def render(template: str, **values: Any) -> str:
    """Return a template as HTML, with values escaped and `made` set to the version and time."""
    environment = Environment(
        loader=PackageLoader("hil.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    made = f"aat-hil {version('aat-hil')}, {datetime.now(UTC):%Y-%m-%d %H:%M} UTC"
    return environment.get_template(template).render(made=made, **values)


def check_page(captures: Sequence[Checked]) -> str:
    """The HTML of one page for all the captures, with its pictures inline."""
    return render(
        "check.html", captures=captures, findings=findings, pictures=pictures, charts=charts
    )


def pictures(checked: Checked, tally: Tally) -> list[Markup]:
    """Return a rule's worst case and histogram, or its first violation if it has no value."""
    case, rule = tally.worst, tally.rule
    if not case or rule.id not in checked.excerpts:
        return []
    trace, labels = checked.excerpts[rule.id], checked.labels[rule.id]
    if case.value is None:
        return [waveform(trace, case, "First case", labels=labels)]
    return [
        waveform(trace, case, "Worst case", 540, labels),
        charts.histogram(tally.histogram, case.limit, rule.title, 340),
    ]
