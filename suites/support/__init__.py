"""Helpers that several suites share, with one module for each subject."""
