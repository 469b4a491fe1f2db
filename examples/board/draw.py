"""Draws the front panel's synthetic captures. `make generated` runs this.

The regressed firmware lights the backlight 4 ms sooner, and about 30 % brighter.
"""

from pathlib import Path

from hil import I2cMessage, I2cTiming
from hil.buses.waveforms import I2cMaster
from hil.formats.sigrok import write_session
from hil.trace.builder import TraceBuilder

SAMPLE_RATE = 12e6
MICROSECOND, MILLISECOND = 1_000, 1_000_000
KEYS_ADDRESS = 0x36
# Each line's name in the capture, and its level at the start.
IDLE = {"SCL": 1, "SDA": 1, "KEY_EN": 0, "PANEL_EN": 0, "AVDD": 0, "VGH": 0, "VGL": 0, "BL_EN": 0}


class KeysBus:
    """The board's lines, as the I2C master sees them."""

    def __init__(self, board):
        self.board = board
        self.advance = board.advance

    def set(self, line, level):
        self.board.set(line.upper(), level)

    def get(self, line):
        return self.board.get(line.upper())


def start_panel(board):
    board.set("PANEL_EN", 1)
    for rail in ("AVDD", "VGH", "VGL"):
        board.advance(1300 * MICROSECOND)
        board.set(rail, 1)


def light_keys(board):
    board.set("KEY_EN", 1)
    board.advance(500 * MICROSECOND)
    # The pause between these frames is too short, which the board file waives.
    master = I2cMaster(KeysBus(board), I2cTiming(bus_free=1e-6), answers=True)
    master.transfer(I2cMessage(KEYS_ADDRESS, bytes([0x00, 0x4B])))
    master.transfer(I2cMessage(KEYS_ADDRESS, bytes([0x01, 0x1F])))


def light_backlight(board, code):
    for _ in range(code):
        board.set("BL_EN", 0)
        board.advance(10 * MICROSECOND)
        board.set("BL_EN", 1)
        board.advance(10 * MICROSECOND)


def boot(backlight_wait, backlight_code):
    board = TraceBuilder(IDLE)
    board.advance(2 * MILLISECOND)
    start_panel(board)
    board.advance(MILLISECOND)
    light_keys(board)
    board.advance(backlight_wait)
    light_backlight(board, backlight_code)
    board.advance(20 * MILLISECOND - board.now)
    return board.trace().sampled(SAMPLE_RATE)


def draw(folder):
    write_session(folder / "good.sr", [boot(5 * MILLISECOND, backlight_code=13)], synthetic=True)
    write_session(folder / "regressed.sr", [boot(MILLISECOND, backlight_code=7)], synthetic=True)


if __name__ == "__main__":
    draw(Path(__file__).parent)
