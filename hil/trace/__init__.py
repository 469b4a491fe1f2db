"""Waveforms as arrays of edges in integer time, and quantities with units."""
