"""Checking several chips in one capture, as a board file describes them.

`file` reads the board file, `channels` finds each chip's lines, and `running` feeds all the chips
from one reading of the capture. `expectations` and `order` then judge what the file asks for.
"""
