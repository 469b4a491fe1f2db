"""The building blocks of a family's `sigrok.py`, and each bus's defaults."""
