"""The emulator: chip models in virtual time, with ideal instruments."""
