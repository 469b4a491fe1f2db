"""Former names, which users' families from an earlier release still import."""

from hil.chips.portable.register_tracker import FrameResult as Account
from hil.chips.portable.register_tracker import RegisterTracker as Follower

__all__ = ["Account", "Follower"]
