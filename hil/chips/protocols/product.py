"""A former name, which users' families from an earlier release still import."""

from hil.chips.protocols.combined_current import CombinedCurrent as Product

__all__ = ["Product"]
