"""AAT2822 to AAT2825 and their -1 options: three panel rails, a backlight and a VCOM buffer."""
