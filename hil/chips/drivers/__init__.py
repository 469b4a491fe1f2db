"""The host's side of each kind of bus. A driver refuses what its datasheet forbids."""
