"""AAT1402: one sink, set by S²Cwire and dimmed by filtered PWM."""
