"""Chip files with mistakes, made by editing the fictional parts' files."""

from tests.support.paths import ROOT

GLOWWORM = (ROOT / "examples/own_chip/glowworm/datasheet.toml").read_text()

LANTERN = (ROOT / "tests/released/lantern/datasheet.toml").read_text()


def write(folder, *changes, text=GLOWWORM):
    """Write a chip's file. A change is an old and a new text, or a text to append."""
    for change in changes:
        if isinstance(change, str):
            text += f"\n{change}\n"
        else:
            assert change[0] in text
            text = text.replace(*change, 1)
    folder.mkdir(exist_ok=True)
    (folder / "datasheet.toml").write_text(text)
    return folder


def in_interface(keys):
    return ("enable_pin = true", f"enable_pin = true, {keys}")


def in_registers(rows):
    return ("[registers]", f"[registers]\n{rows}")


def in_requirement(keys):
    return ('max = "2 uA"', f'max = "2 uA", {keys}')


def mirror(name, address, other):
    """Return the row of a register that mirrors the register `other`."""
    return f'{name} = {{ address = {address}, source = "T", mirrors = "{other}" }}\n'


# Mistakes that get a warning: the key that the warning names, and the change that causes it.
WARNED = {
    "interface.read_bit": in_interface("read_bit = 0x80"),
    "interface.mode": in_interface("mode = 3"),
    "interface.line": in_interface('line = "pwm"'),
    "steps.wraps": ('unit = "%"', 'unit = "%"\nwraps = true'),
    "rules.spi.t_high": '[rules]\n"spi.t_high" = { source = "T", min = "1 us" }',
    "rules.i2c.t_low": '[rules]\n"i2c.t_low" = { source = "T", min = "9 us" }',
    "rules.i2c.t_buf.typ": '[rules]\n"i2c.t_buf" = { source = "T", min = "1 us", typ = "2 us" }',
    "facts.ovp_rating": '[facts]\novp_rating = "28 V"',
    "facts.ratings": "[facts]\nratings = { FB = nan }",
    "facts.rating": "[facts]\nrating = { FB = 2 }",
    "current.gain": ('full_scale = "20 mA"', 'full_scale = "20 mA", gain = 2'),
    "current.resistor": ('full_scale = "20 mA"', 'full_scale = "20 mA", resistor = "rset"'),
    "current": ('full_scale = "20 mA"', 'full_scale = "-20 mA"'),
    "supply.nominal": ('"3.3 V"', '"33 V"'),
    "settle": ("schema = 1", 'schema = 1\nsettle = "-1 ms"'),
    "steps.rounding": ('unit = "%"', 'unit = "%"\nrounding = 500'),
    "requirements.i2c.f_scl.max": ('"400 kHz"', '"1e99 Hz"'),
    "requirements.shutdown-current.code": in_requirement("code = 8"),
    "requirements.shutdown-current.source": in_requirement('source = "T"'),
    "requirements.shutdown-current.parts": in_requirement("parts = []"),
    "requirements.shutdown-current.method.within": in_requirement(
        'method = { measure = "IIN", within = "1 %" }'
    ),
    "requirements.glow.untested": (
        '"No bench here has moths." }',
        '"mothes" }\n[reasons]\nmoths = "None here."',
    ),
    "registers.R{n}.first": in_registers(
        '"R{n}" = { address = 8, count = 2, first = 5, source = "T" }'
    ),
    "registers.R.stride": in_registers('R = { address = 8, stride = 1000000000, source = "T" }'),
    "registers.R.writable": in_registers(
        'R = { address = 8, mask = 1, writable = 3, source = "T" }'
    ),
    "registers.R.at_once": in_registers('R = { address = 8, at_once = true, source = "T" }'),
    "registers.R.busy": in_registers('R = { address = 8, busy = "-1 ms", source = "T" }'),
    "registers.A.mirrors": in_registers(mirror("A", 8, "B") + mirror("B", 9, "LEVELS")),
    "sinks.S1": ("[sinks]", '[sinks]\n"S{n}" = { count = 2 }\nS1 = {}'),
    "sinks.HEAD.enable": ('"SWITCHES[0]"', '"SWITCHES[0]=2"'),
    "fields.F.codes": '[fields]\nF = { bits = "LEVELS[0]", codes = { on = 1, lit = 1 } }',
    "fields.F.faults": '[fields]\nF = { bits = "LEVELS[0]", faults = ["2"] }',
    "settings.Rset": '[settings]\nRset = { help = "R", default = "1k" }',
    "settings.s.min": '[settings]\ns = { help = "S", default = "a", choices = ["a"], min = "1" }',
    "title": ('"Glowworm"', '"Glow\\u001b[2Jworm"'),
}
