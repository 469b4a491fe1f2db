"""Reports the channels and files that a reader leaves out, in the same words for every format."""

from collections.abc import Sequence

from hil.formats.capture import Capture, Channel
from hil.formats.roles import suggests_a_role

# These limits keep a note short, whatever the file holds.
_MOST_NAMES = 8
_LONGEST_NAME = 60


def note_unread(capture: Capture, what: str, names: Sequence[str]) -> None:
    """Add a note that `names` are not read. `what` says what they are, as "columns of text"."""
    if not names:
        return
    shown = [name[:_LONGEST_NAME] for name in names[:_MOST_NAMES]]
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    listed = "".join(filter(str.isprintable, ", ".join(shown)))
    capture.note(f"{what} are not read: {listed}{more}")


def report_lost_channels(capture: Capture, names: Sequence[str]) -> None:
    """Report channels that the file names but has no samples of.

    A channel that is named for a role could have changed the verdict, so it is an uncertainty too.
    """
    note_unread(capture, "channels that lack samples", names)
    for name in names:
        if suggests_a_role(Channel(name, 0)):
            capture.mark_uncertain(f"the samples of {name[:_LONGEST_NAME]!r} are missing")
