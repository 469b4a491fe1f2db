"""From traces to frames and timing measurements, and from frames to waveforms."""
