"""Runs tests on a farm of rigs, which may be attached to other computers."""
