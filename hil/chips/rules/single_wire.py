"""The rules of S2Cwire and PWM inputs."""

from hil.chips.rules.text import Text

TEXTS = {
    "s2c.t_low": Text(
        "EN/SET low time",
        "s",
        "The pin toggles with no delay: hold each low for about 2 us",
        "An interrupt or a long delay stretched a low: mask interrupts in a burst, or time each pulse and start again",
    ),
    "s2c.t_high": Text(
        "EN/SET high time",
        "s",
        "The pin toggles with no delay: hold each high for about 2 us",
        "The next burst began before the latch time was over, an interrupt stretched a high, or the pin carries PWM",
    ),
    "s2c.rate": Text("EN/SET edge rate", "Hz", "The pulses come too fast: lengthen the low and the high"),
    "s2c.count": Text(
        "edges in one burst", "", "Two bursts merged for want of a latch wait, or PWM is on a pin that counts pulses"
    ),
    "pwm.frequency": Text("PWM frequency", "Hz", "The timer's period is too long", "The timer's period is too short"),
    "pwm.duty": Text(
        "PWM duty", "%", "The brightness curve goes below the least duty: clamp it, and switch off instead"
    ),
    "pwm.t_low": Text(
        "PWM low time",
        "s",
        "A low this long may shut the chip down: raise the frequency, or stay low past the off time",
    ),
    "pwm.flicker": Text(
        "PWM without flicker",
        "",
        "The timer missed a compare, or an interrupt held the pin: change the duty through a buffered compare register",
    ),
}
ADVISORY = ("pwm.flicker",)
SUPPORTING = ("pwm.flicker",)
