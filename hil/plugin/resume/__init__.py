"""Estimates how long a run on a rig will take, and resumes one that was stopped."""
