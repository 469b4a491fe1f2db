"""Defects are faults that are injected into an emulated chip, to prove that its tests can fail."""
