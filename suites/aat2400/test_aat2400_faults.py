"""AAT2400 and AAT2401: open and shorted strings, and heat."""

import pytest

from hil import Capability, Led, Limit, Measurement, needs, requirement, threshold

FAULTS = {"open": Led.OPEN, "short": Led.SHORT}
REPORTED = {"both": ("open", "short"), "short only": ("short",), "open only": ("open",), "none": ()}
ROOM = 25


def pin_active(bench, chip):
    """At any time in a frame, as a short shows only while its sink conducts."""
    bench.wait(chip.frame_period)
    line = bench.watch(1.1 * chip.frame_period, "fault")["fault"]
    return bool(len(line.edges) or not line.final)


def faults_in_a_frame(bench, chip):
    found = {}
    for _ in range(4):
        bench.wait(0.37 * chip.frame_period)
        found |= chip.faults()
    return found


def each_faulty_sink(bench, chip, fault):
    """Each sink in turn has the fault, on a chip just started."""
    for sink in bench.datasheet.sinks:
        chip.shut_down()
        bench.set_led(sink, FAULTS[fault])
        chip.turn_on()
        bench.wait(2 * chip.frame_period)
        yield sink
        bench.set_led(sink, Led.OK)


@requirement("aat2400.fault-registers")
@needs(Capability.LED_FAULTS)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_fault_shows_in_its_register_whatever_the_mask(bench, chip, fault):
    for sink in each_faulty_sink(bench, chip, fault):
        for mask in REPORTED:
            chip.set_reporting({sink: mask})
            found = faults_in_a_frame(bench, chip)
            label = f"{sink} {fault}, mask {mask}: " + (
                "that fault alone" if found == {sink: fault} else f"{found} as the faults"
            )
            bench.expect_equal(found == {sink: fault}, True, label, cell=(sink, f"{fault}, {mask}"))


@requirement("aat2400.fault-masks")
@needs(Capability.LED_FAULTS)
@pytest.mark.parametrize("fault", FAULTS)
def test_each_mask_gates_the_pin_for_its_own_sink(bench, chip, fault):
    for sink in each_faulty_sink(bench, chip, fault):
        for mask, reported in REPORTED.items():
            opposite = "none" if fault in reported else "both"
            chip.set_reporting(dict.fromkeys(bench.datasheet.sinks, opposite) | {sink: mask})
            label = f"FAULT active with {sink} {fault}, mask {mask}"
            bench.expect_equal(pin_active(bench, chip), fault in reported, label, cell=(sink, f"{fault}, {mask}"))


@requirement("aat2400.fault-masks")
def test_the_pin_is_idle_with_no_fault(bench, chip):
    chip.turn_on()
    chip.set_reporting(dict.fromkeys(bench.datasheet.sinks, "both"))
    bench.expect_equal(pin_active(bench, chip), False, "FAULT active")


@requirement("aat2400.open-on-time")
@needs(Capability.LED_FAULTS)
@pytest.mark.parametrize(("share", "flagged"), [(0.98, False), (1.5, True)])
def test_an_open_is_watched_only_in_a_long_enough_on_time(bench, chip, share, flagged):
    sink, on_time = next(iter(bench.datasheet.sinks)), share * bench.datasheet.limit("open-on-time").min
    counts = 12 if flagged else 8
    bench.set_led(sink, Led.OPEN)
    chip.enable()
    chip.set_gray_scale({sink: counts})
    chip.set_channels([sink])
    chip.start_vsync(counts / chip.counts / on_time)
    bench.wait(2 * chip.frame_period)
    bench.expect_equal(sink in chip.faults(), flagged, f"flagged with {on_time * 1e6:.1f} us on")


@requirement("aat2400.short-time")
@needs(Capability.LED_FAULTS)
def test_a_short_is_flagged_within_a_millisecond_of_conduction(bench, chip):
    sink = next(iter(bench.datasheet.sinks))
    bench.set_led(sink, Led.SHORT)
    chip.enable()
    chip.set_reporting({sink: "short only"})
    chip.start_vsync()
    chip.set_gray_scale({sink: 2048})
    before = bench.trace().end
    chip.set_channels([sink])
    bench.wait(2.5 * chip.frame_period)
    trace = bench.trace()
    flagged, frames = bench.line("fault").falls, bench.line("vsync").rises
    bench.expect_equal(bool((flagged > before).any()), True, "FAULT active")
    # With no delay, conduction begins at VSYNC.
    elapsed = flagged[-1] - frames[frames <= flagged[-1]][-1]
    bench.expect(
        Measurement(trace.timebase.seconds(elapsed), trace.timebase.resolution, "s"),
        bench.datasheet.limit("short-time"),
        "time to FAULT",
    )


@requirement("aat2400.short-time")
@needs(Capability.LED_FAULTS)
def test_the_short_detection_procedure_finds_just_the_shorts(bench, chip):
    sinks = list(bench.datasheet.sinks)
    chip.enable()
    chip.set_gray_scale(dict.fromkeys(sinks, 40))
    chip.start_vsync()
    for sink in sinks[1::3]:
        bench.set_led(sink, Led.SHORT)
    bench.expect_equal(chip.detect_shorts() == set(sinks[1::3]), True, "the shorts are found")


@requirement("aat2400.fault-isolation")
@needs(Capability.LED_FAULTS, Capability.CURRENT)
def test_the_other_sinks_go_on_working(bench, chip):
    opened, shorted, *others = bench.datasheet.sinks
    chip.turn_on()
    bench.set_led(opened, Led.OPEN)
    bench.set_led(shorted, Led.SHORT)
    for sink in (shorted, *others):
        bench.expect(bench.current(sink), bench.datasheet.full_scale_limit().scaled(chip.on_duty))


@requirement("aat2400.unused-channels")
@needs(Capability.LED_FAULTS)
def test_a_sink_that_is_switched_off_and_tied_off_raises_no_fault(bench, chip):
    *used, unused = bench.datasheet.sinks
    bench.set_led(unused, Led.UNUSED)
    chip.enable()
    chip.set_reporting(dict.fromkeys(bench.datasheet.sinks, "both"))
    chip.set_channels(used)
    chip.start_vsync()
    bench.expect_equal(bool(faults_in_a_frame(bench, chip)), False, "a fault in the registers")
    bench.expect_equal(pin_active(bench, chip), False, "FAULT active")


def chips_of(bench):
    return {"master": 1, "slave": 2} if "CTL1" in bench.datasheet.registers else {"slave": 2}


def warning_threshold(bench, chip, zone, cooling=False):
    band, hysteresis = bench.datasheet.limit("thermal-warning"), bench.datasheet.limit("warning-hysteresis")

    def warns_at(celsius):
        bench.set_temperature(band.max if cooling else ROOM, zone)
        bench.set_temperature(celsius, zone)
        return chip.temperatures()[zone] != "normal"

    chip.enable()
    return threshold(
        bench, "temperature", warns_at, band.min - (hysteresis.max + 3 if cooling else 1), band.max, f"{zone} warning"
    )


@requirement("aat2400.thermal-warning")
@needs(Capability.TEMPERATURE)
def test_each_chip_warns_of_its_own_heat(bench, chip):
    for zone in chips_of(bench):
        bench.expect(warning_threshold(bench, chip, zone), bench.datasheet.limit("thermal-warning"))
        bench.set_temperature(ROOM)


@requirement("aat2400.warning-hysteresis")
@needs(Capability.TEMPERATURE)
def test_the_warning_lasts_until_the_chip_has_cooled(bench, chip):
    for zone in chips_of(bench):
        hysteresis = warning_threshold(bench, chip, zone) - warning_threshold(bench, chip, zone, cooling=True)
        bench.expect(hysteresis, bench.datasheet.limit("warning-hysteresis"), f"{zone} hysteresis")
        bench.set_temperature(ROOM)


@requirement("aat2400.thermal-reporting")
@needs(Capability.TEMPERATURE)
@pytest.mark.parametrize("warnings", [True, False])
def test_the_config_bit_keeps_warnings_from_the_pin(bench, chip, warnings):
    chip.turn_on()
    for zone in chips_of(bench):
        warning = warning_threshold(bench, chip, zone)
        levels = {
            "normal": (ROOM, False),
            "warning": (warning.value + warning.uncertainty + 0.2, warnings),
            "shutdown": (bench.datasheet.limit("thermal-shutdown").max, True),
        }
        for state, (celsius, active) in levels.items():
            bench.set_temperature(celsius, zone)
            chip.report_warnings(warnings)
            bench.expect_equal(chip.temperatures()[zone] == state, True, f"{zone} reads {state}")
            bench.expect_equal(pin_active(bench, chip), active, f"FAULT active at the {zone}'s {state}")
        bench.set_temperature(ROOM)


@requirement("aat2400.thermal-reset")
@needs(Capability.TEMPERATURE, Capability.CURRENT)
def test_heat_clears_only_that_chips_control_register(bench, chip):
    sheet = bench.datasheet
    for zone, hot in chips_of(bench).items():
        sink = f"CS{8 * hot}"
        chip.turn_on()
        bench.set_temperature(sheet.limit("thermal-shutdown").max, zone)
        bench.set_temperature(ROOM)
        for number in chips_of(bench).values():
            bench.expect_equal(
                chip.read(f"CTL{number}"), 0 if number == hot else 0xFF, f"CTL{number} after the {zone} was hot"
            )
        bench.expect(bench.current(sink), bench.datasheet.dark, f"{sink} until programmed again")
        chip.turn_on()
        bench.expect(bench.current(sink), sheet.full_scale_limit().scaled(chip.on_duty), f"{sink} programmed again")


@requirement("aat2400.thermal-boost")
@needs(Capability.TEMPERATURE, Capability.VOLTAGE)
@pytest.mark.parametrize("zone", ["master", "slave"])
def test_only_the_masters_heat_stops_the_boost(bench, chip, zone):
    supply = bench.datasheet.supply
    chip.turn_on()
    bench.set_temperature(bench.datasheet.limit("thermal-shutdown").max, zone)
    limit = Limit(None, supply, "V") if zone == "master" else Limit(supply + 3, None, "V")
    bench.expect(bench.voltage("VOUT"), limit, f"output with the {zone} hot")
