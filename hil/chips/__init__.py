"""A folder for each chip family, on top of the protocols, drivers and models that each kind of bus shares."""
