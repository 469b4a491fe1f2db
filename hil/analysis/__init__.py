"""Opening a capture, judging it and listing it: the work behind both the Python API and the commands."""
