"""The virtual rig: simulated instruments under the real rig code. `world.py` joins them up.

They stand in at the rig's lowest boundaries: USB, a process's pipes, and TCP.
"""
