"""Reading a `datasheet.toml` into a Datasheet, and finding the mistakes in it."""
