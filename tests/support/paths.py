"""Where the checkout and the public captures are."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
PUBLIC = Path(os.environ.get("HIL_ACCEPTANCE", ROOT.parent / "shared" / "acceptance"))
# Once HIL_ACCEPTANCE is set these tests never skip, so a wrong folder fails them.
needs_public_captures = pytest.mark.skipif(
    "HIL_ACCEPTANCE" not in os.environ and not PUBLIC.is_dir(),
    reason="no public captures; set HIL_ACCEPTANCE",
)
