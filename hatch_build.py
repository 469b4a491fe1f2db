"""A build hook that ships each sigrok decoder with the shared modules that it imports."""

import runpy
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class CompleteDecoders(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = tempfile.TemporaryDirectory()
        if version == "editable":  # That install uses the checkout's decoders as they are.
            return
        # The package cannot be imported here, because the build has none of its dependencies.
        assemble = runpy.run_path(str(Path(self.root, "hil/sigrok/assemble.py")))
        decoders = assemble["complete_decoders"](Path(self.root, "decoders"))
        assemble["write_decoders"](Path(self._scratch.name), decoders)
        build_data["force_include"][self._scratch.name] = "hil/decoders"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()
