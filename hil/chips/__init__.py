"""What all chips share: the datasheet loader, and the protocols, drivers, models and defects."""
