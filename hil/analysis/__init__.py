"""Opens, judges and decodes captures, for both the Python API and the commands."""
