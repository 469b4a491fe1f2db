"""The rules of `hil check`. Each is one `RuleSpec`, in the module for its bus or in its family."""

from hil.chips.rules.spec import GLITCH, RuleSpec, blaming

__all__ = ["GLITCH", "RuleSpec", "blaming"]
