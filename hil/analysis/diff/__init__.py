"""Comparing two captures by meaning, for `hil diff`.

`reading` judges each capture once, while `recording` logs what the host did as `steps`.
`comparing` then asks `rules`, `states` and `sequences` for their `differences`. `sequences` uses
`repeats` to set polling aside, and `alignment` to match the remaining steps.
"""
