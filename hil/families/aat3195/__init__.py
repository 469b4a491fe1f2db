"""AAT3195: a charge pump with four sinks. The -1 and -2 take S²Cwire, and the -3 takes PWM."""
