"""A folder for each chip family: its facts, and the protocol, driver, model and defects that are its own."""
