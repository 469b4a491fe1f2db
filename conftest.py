"""Settings for the project's own tests. The suites get all that they need from the plugin."""

import os
import sys
import tempfile
from pathlib import Path

from hypothesis import HealthCheck, settings

pytest_plugins = ["pytester"]

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.register_profile(
    "thorough", settings.get_profile("seeded"), derandomize=False, max_examples=3000
)
settings.load_profile("seeded")

# The tests run the commands of this environment, whether or not it is activated.
os.environ["PATH"] = os.pathsep.join(
    [str(Path(sys.executable).parent), os.environ["PATH"], f"{sys.prefix}/labgrid/bin"]
)

# A stopped run's checkpoint must not be left among the user's own.
_STATE = tempfile.TemporaryDirectory()
os.environ["XDG_STATE_HOME"] = _STATE.name
# Hypothesis parses all our source for constants. With one cache, hundreds of runs do that once.
os.environ["HYPOTHESIS_STORAGE_DIRECTORY"] = f"{_STATE.name}/hypothesis"
