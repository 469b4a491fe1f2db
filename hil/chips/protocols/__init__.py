"""Protocols turn the frames of a bus into a chip's events, state and rule results.

`base.py` has the class that all protocols extend, and there is one module for each kind of bus.
"""
