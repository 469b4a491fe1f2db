"""Draws every example capture on the emulator, with its PulseView set-up. Run it by `make generated`."""

from dataclasses import replace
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
    bench.play(
        pattern(
            "en",
            [
                *burst(6, 20e-6, 20e-6, 20e-6),
                *burst(1, 184e-6, 0, 20e-6),
                *burst(8, 20e-6, 20e-6, 600e-6),
            ],
        )
    )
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


ONE_WIRE, I2C, SPI = (
    {"en": "EN/SET"},
    {"scl": "SCL", "sda": "SDA"},
    {"clk": "SCLK", "mosi": "SDI", "cs": "CSB"},
)
PANEL = {"en": "EN", "avdd": "AVDD", "vgh": "VGH", "vgl": "VGL", "wen": "WEN", "pwm": "WDIM"}
# The part, its channels, the sample rate, and the idle time shown before the traffic.
FAMILIES = {
    "aat1236": ("aat1236", I2C, 24e6, 20e-6),
    "aat1402": ("aat1402", ONE_WIRE | {"pwm": "PWM"}, 12e6, 600e-6),
    "aat3195": ("aat3195-1", ONE_WIRE, 24e6, 600e-6),
    "aat2400": ("aat2400", SPI, 100e6, 12e-6),
    "aat2822": ("aat2822", PANEL, 1e6, 1.2e-3),
}


def regenerate(folder):
    for family, (part, channels, rate, lead) in FAMILIES.items():
        for quality in ("good", "faulty"):
            sheet, name = datasheet(part), f"{family}_{quality}"
            defect = find_defect(sheet, "other-order") if quality == "faulty" else None
            bench = Bench(
                Emulator("emulator", Corner.TYP, defect),
                sheet,
                0xB6 if family == "aat2400" else None,
            )
            with bench.fresh() as chip:
                bench.allow(*sheet.rules)
                if sheet.interface.enable_pin:
                    chip.enable()
                start = bench.trace().end - 1 - round(lead * 1e9)
                globals()[name](bench, chip)
                trace = bench.trace()
            trace = replace(
                trace, lines={channel: trace[role] for role, channel in channels.items()}
            )
            samples = trace.between(start, trace.end).sampled(rate)
            write_session(folder / f"{name}.sr", [samples], synthetic=True)
            write_text(
                folder / f"{name}.pvs",
                pulseview_setup(chip_stacks(sheet, channels), channels, samples.end / rate),
            )


if __name__ == "__main__":
    regenerate(Path(__file__).parent)
