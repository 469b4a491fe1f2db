"""A former name, which users' copies of a family from an earlier release still import."""

import importlib
import sys

sys.modules[__name__] = importlib.import_module("hil.families.aat2822.rail_watch")
