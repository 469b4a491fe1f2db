"""The chip families, one folder each. To add a chip, copy the family that is most like it.

datasheet.toml   the facts and limits, each with its place in the datasheet
protocol.py      what captured traffic means
driver.py        the commands that a test sends to the chip
model.py         the emulated chip
defects.py       faulty versions of the model, which prove that the tests can fail
rules.py         rules that only this family has, if any
sigrok.py        the decoder stacks and tables for PulseView and sigrok-cli
"""
