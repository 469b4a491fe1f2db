"""Runs a user's driver code on a simulated microcontroller that is wired to an emulated chip.

Start at `api.py`, the `firmware` fixture. It returns a `FirmwareDriver` (`driver.py`), whose
`check` chooses scenarios (`search.py`) and runs each from power-on (`trial.py`). The user's code
runs as a host process (`process.py`), as Python (`script.py`) or on a simulated AVR (`image.py`).
All three reach the chip through `mcu.py`, which has the pins, and the `mcu_*.py` modules beside it.
"""
