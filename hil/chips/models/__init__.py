"""Emulated chips, with one module for each kind of bus.

A model has only pins. Timed edges go in, and levels, currents and voltages come out.
"""
