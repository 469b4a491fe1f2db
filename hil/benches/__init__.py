"""Where the suites run: the emulator, a rig, or a rig of simulated instruments."""
