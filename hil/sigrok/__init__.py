"""Our decoders in sigrok's own runtime: sigrok-cli and PulseView."""
