"""Telling the user of channels and files that a reader leaves out."""

from collections.abc import Sequence

from hil.formats.capture import Capture, Channel
from hil.formats.roles import is_telling

_MOST_NAMES, _LONGEST_NAME = 8, 60


def note_unread(capture: Capture, what: str, names: Sequence[str]) -> None:
    """Note that the things in `names` are not read. `what` describes them, as "columns of text" does."""
    if not names:
        return
    shown = [name[:_LONGEST_NAME] for name in names[:_MOST_NAMES]]
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    listed = "".join(filter(str.isprintable, ", ".join(shown)))
    capture.note(f"{what} are not read: {listed}{more}")


def report_lost_channels(capture: Capture, names: Sequence[str]) -> None:
    """Report channels that the file names but lacks samples of.

    A channel that is named for a role could have changed the verdict, so its loss is a doubt.
    """
    note_unread(capture, "channels that lack samples", names)
    for name in names:
        if is_telling(Channel(name, 0)):
            capture.mark_uncertain(f"the samples of {name[:_LONGEST_NAME]!r} are missing")
