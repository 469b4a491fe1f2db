"""What frames mean to a chip: events, state and broken rules, for each kind of bus."""
