"""What all chips share: the facts' schema and loader, and the protocols, drivers, models and defects of each bus."""

import sys

from hil.chips.former_home import FormerHome

sys.meta_path.insert(0, FormerHome())
