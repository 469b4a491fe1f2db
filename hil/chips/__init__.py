"""What all chips share: the facts' schema and loader, and the protocols, drivers, models and defects of each bus."""
