"""Traffic in which the chip answers."""

import json

import numpy as np

from hil import I2cMessage
from hil.trace.trace import Line, Trace
from tests.support.commands import hil
from tests.support.traces import i2c_trace, saved

LIT = ("A0C0FF", "A000FF", "A0400008")


def with_lines(trace, end=None, **more):
    """Return the trace with more lines. Each is given as its first level and then its edges."""
    lines = dict(trace.lines)
    for name, (initial, *edges) in more.items():
        lines[name] = Line(initial, np.array(edges, np.int64))
    return Trace(lines, 0, end or trace.end, trace.timebase)


def own_chip(folder, interface, registers, rest=""):
    """Write the file of a small I2C chip, and return a function that checks writes to that chip."""
    rows = "".join(f'{name} = {{ {row}, source = "Map" }}\n' for name, row in registers.items())
    text = (
        'schema = 1\nfamily = "own"\ntitle = "Own"\ndescription = "A test"\ndocument = "Own"\n'
        'supply = { nominal = "3.3 V", absolute_max = "5 V" }\n'
        f'interface = {{ bus = "i2c", addresses = [0x20]{interface} }}\n'
        f"[registers]\n{rows}{rest}"
        "[requirements]\n"
        '"i2c.f_scl" = { source = "Bus", max = "400 kHz" }\n'
        '"i2c.t_low" = { source = "Bus", min = "1.3 us" }\n'
        '"i2c.t_high" = { source = "Bus", min = "0.6 us" }\n'
    )
    if rest:
        text += (
            'full-scale = { title = "Full scale", source = "Table", min = "9 mA", max = "11 mA" }\n'
        )
    (folder / "datasheet.toml").write_text(text)

    def check(*writes, draw=None):
        messages = [I2cMessage(0x20, bytes.fromhex(write)) for write in writes]
        capture = saved(folder / "x.sr", i2c_trace(*messages, draw=draw))
        done = hil("check", capture, "--chip", "own", "--chip-path", folder, "--format", "json")
        assert done.stdout, done.stderr
        result = json.loads(done.stdout)
        return result | {"rules": {row["id"]: row["verdict"] for row in result["rules"]}}

    return check
