"""Drivers are the host's side of a chip: they turn calls such as `set_code` into bus traffic.

There is one module for each kind of bus. A driver refuses what the datasheet forbids.
"""
