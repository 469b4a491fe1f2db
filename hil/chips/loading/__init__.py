"""Reads a `datasheet.toml` into a `Datasheet`, and finds the mistakes in it.

`family_file` opens the file and picks the tables of one part. `loader` builds the `Datasheet`,
with the help of one `*_reader` module for each kind of table. `validation`, `bus_keys`,
`magnitudes` and `ignored_keys` check the result, and `diagnostics` words what they find.
"""
