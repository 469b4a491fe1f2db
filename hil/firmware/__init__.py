"""A user's driver code on a simulated microcontroller, wired to an emulated chip."""
