"""The engine behind `hil decode --engine sigrok`."""

from hil.analysis.buses import BusChoice
from hil.analysis.decoding import Decoded, Engine, event_record
from hil.chips.datasheet import Datasheet
from hil.errors import InputError
from hil.formats.export import Resampled
from hil.formats.source import CaptureSource
from hil.sigrok.engine import chip_events
from hil.sigrok.family import has_unmatched_protocol
from hil.sigrok.frames import bus_records


class SigrokEngine(Engine):
    """Our PulseView decoders, run in sigrok-cli."""

    needs_rate = True

    def frames(self, source: CaptureSource, bus: BusChoice) -> Decoded:
        samples = Resampled(source)
        if bus.bits != 8:
            raise InputError("the sigrok engine reads words of 8 bits only; use --engine native")
        spi, pieces = bus.spi, samples.pieces()
        if bus.name == "spi":
            spi, pieces = bus.spi_format(source.capture, pieces)
        else:
            pieces = bus.noting(source.capture, pieces)
        if bus.name != "pwm":
            source.capture.note(
                "the sigrok engine may not list a frame that the capture cuts; the native one does"
            )
        return Decoded(bus_records(bus.name, spi, pieces), samples.timebase.tick)

    def events(self, source: CaptureSource, sheet: Datasheet) -> Decoded:
        samples = Resampled(source)
        if has_unmatched_protocol(sheet):
            source.capture.note(
                "the sigrok engine follows datasheet.toml alone, and not the family's protocol.py"
            )
        events = chip_events(sheet, samples.pieces())
        # As in the native listing, timing faults and undecided findings are left to `hil check`.
        timing_rules = {rule for rule, row in sheet.rules.items() if row.limit.unit}
        records = (
            event_record(event)
            for event in events
            if event.kind != "doubt" and event.fields.get("rule") not in timing_rules
        )
        failed = [event.fields["rule"] for event in events if event.kind == "fault"]
        undecided = [event.fields["rule"] for event in events if event.kind == "doubt"]
        return Decoded(records, samples.timebase.tick, broken_rules=failed + undecided)
