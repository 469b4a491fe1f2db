"""The pytest plugin.

`hooks` loads in every pytest run, so it imports the rest only when a test uses a bench.
Start reading at `run.py`, which lists the parts of a run.
"""
