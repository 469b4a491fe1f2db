"""Long runs on a rig: estimating their time, and resuming one that was stopped."""
