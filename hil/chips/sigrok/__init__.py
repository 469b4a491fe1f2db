"""What a family's `sigrok.py` is written with, and each bus's defaults for a family that has none."""
