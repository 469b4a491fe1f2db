"""Draw every example capture on the emulator, and write its PulseView set-up.

`make generated` runs this script.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

from hil import Bench, I2cMessage, I2cTiming, SpiTiming, burst, datasheet, pattern
from hil.benches.emulator.backend import Emulator
from hil.buses.waveforms import SpiMaster
from hil.chips.defects.lookup import find_defect
from hil.chips.models.base import Corner
from hil.files import write_text
from hil.formats.sigrok import write_session
from hil.sigrok.family import chip_stacks
from hil.sigrok.setup_file import pulseview_setup


def aat1236_good(bench, chip):
    chip.send(bytes.fromhex("004B011F"))
    bench.wait("20us")


def aat1236_faulty(bench, chip):
    bench.i2c(I2cMessage(0x1B))
    bench.i2c(I2cMessage(0x36, bytes.fromhex("004B1F")), timing=I2cTiming(start_hold=0.5e-6))
    bench.wait("20us")


def aat1402_good(bench, chip):
    chip.set_code(15, 20e-6, 20e-6)
    chip.set_duty(0.5, 2.5e3)
    bench.wait("1.5ms")


def aat1402_faulty(bench, chip):
    before = burst(6, 20e-6, 20e-6, 20e-6)
    stretched_pulse = burst(1, 184e-6, 0, 20e-6)
    after = burst(8, 20e-6, 20e-6, 600e-6)
    bench.play(pattern("en", [*before, *stretched_pulse, *after]))
    chip.set_code(15, 20e-6, 20e-6)


def aat3195_good(bench, chip):
    for code in (4, 20):
        chip.set_code(code, 15e-6, 15e-6)
    chip.shut_down()


def aat3195_faulty(bench, chip):
    bench.play(pattern("en", [*burst(20, 15e-6, 15e-6, 15e-6), *burst(20, 15e-6, 15e-6, 700e-6)]))


def aat2400_good(bench, chip):
    chip.set_gray_scale({"CS7": 1158})
    chip.write({"CTL1": 0x40})
    bench.wait("3us")


def aat2400_faulty(bench, chip):
    chip.set_gray_scale({"CS7": 2})
    SpiMaster(bench.backend.circuit, SpiTiming()).transfer(bytes.fromhex("B60C47"), bits=23)
    chip.send(bytes.fromhex("E000"))
    bench.wait("3us")


def aat2822_good(bench, chip):
    bench.set_line("en", 1)
    bench.wait("5ms")
    chip.enable_backlight(True)
    chip.set_duty(0.4, 500)
    bench.wait("6.5ms")


def aat2822_faulty(bench, chip):
    bench.wait("0.8ms")
    bench.set_line("en", 1)
    bench.wait("1ms")
    chip.enable_backlight(True)
    bench.wait("4.6ms")
    bench.repeat(pattern("pwm", [(1, 60e-6), (0, 1940e-6)]))
    bench.wait("6.5ms")


@dataclass(frozen=True)
class Example:
    """One example capture."""

    draw: Callable  # Makes the traffic. The files get this function's name.
    part: str
    channels: dict[str, str]  # The channel's name for each role.
    rate: float  # Samples per second.
    lead: float  # The idle seconds before the traffic.
    address: int | None = None
    defect: str = ""


ONE_WIRE = {"en": "EN/SET"}
ONE_WIRE_AND_PWM = {"en": "EN/SET", "pwm": "PWM"}
I2C = {"scl": "SCL", "sda": "SDA"}
SPI = {"clk": "SCLK", "mosi": "SDI", "cs": "CSB"}
PANEL = {"en": "EN", "avdd": "AVDD", "vgh": "VGH", "vgl": "VGL", "wen": "WEN", "pwm": "WDIM"}

EXAMPLES = [
    Example(aat1236_good, "aat1236", I2C, rate=24e6, lead=20e-6),
    Example(aat1236_faulty, "aat1236", I2C, rate=24e6, lead=20e-6),
    Example(aat1402_good, "aat1402", ONE_WIRE_AND_PWM, rate=12e6, lead=600e-6),
    Example(aat1402_faulty, "aat1402", ONE_WIRE_AND_PWM, rate=12e6, lead=600e-6),
    Example(aat3195_good, "aat3195-1", ONE_WIRE, rate=24e6, lead=600e-6),
    Example(aat3195_faulty, "aat3195-1", ONE_WIRE, rate=24e6, lead=600e-6),
    Example(aat2400_good, "aat2400", SPI, rate=100e6, lead=12e-6, address=0xB6),
    Example(aat2400_faulty, "aat2400", SPI, rate=100e6, lead=12e-6, address=0xB6),
    Example(aat2822_good, "aat2822", PANEL, rate=1e6, lead=1.2e-3),
    Example(aat2822_faulty, "aat2822", PANEL, rate=1e6, lead=1.2e-3, defect="other-order"),
]


def record(example, sheet):
    """Run an example on the emulator, and return the samples of its channels."""
    emulator = Emulator("emulator", Corner.TYP, find_defect(sheet, example.defect))
    bench = Bench(emulator, sheet, example.address)
    with bench.fresh() as chip:
        bench.allow(*sheet.rules)
        if sheet.interface.enable_pin:
            chip.enable()
        start = bench.trace().end - 1 - round(example.lead * 1e9)
        example.draw(bench, chip)
        trace = bench.trace()
    lines = {channel: trace[role] for role, channel in example.channels.items()}
    return replace(trace, lines=lines).between(start, trace.end).sampled(example.rate)


def regenerate(folder):
    for example in EXAMPLES:
        name = example.draw.__name__
        sheet = datasheet(example.part)
        samples = record(example, sheet)
        write_session(folder / f"{name}.sr", [samples], synthetic=True)
        stacks = chip_stacks(sheet, example.channels)
        seconds = samples.end / example.rate
        write_text(folder / f"{name}.pvs", pulseview_setup(stacks, example.channels, seconds))


if __name__ == "__main__":
    regenerate(Path(__file__).parent)
