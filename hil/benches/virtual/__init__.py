"""Simulated instruments under the real rig code, at its lowest boundaries: USB, a process's pipes, and TCP."""
