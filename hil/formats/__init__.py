"""Capture files, to and from traces."""
