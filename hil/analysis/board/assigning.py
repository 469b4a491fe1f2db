"""Works out which channels and which address each chip has, for `hil board init`.

Each chip has some slots to fill: one for its bus, and one for each other pin. The channels' names
and the traffic give each slot its candidates. A slot is decided when one kind of evidence singles
out a candidate, unless by the same evidence another slot needs those channels too. Each decision
removes candidates from the other slots, which may decide those. An open slot is left to the user.
"""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product

from hil.analysis.board.channels import BUS_ROLES
from hil.analysis.board.traffic import Traffic, command_roles
from hil.analysis.subject import lines_of
from hil.chips.datasheet import Datasheet
from hil.formats.capture import Capture, Channel
from hil.formats.channel_choice import AS_RAW_VOLTS, AS_VOLTS
from hil.formats.roles import Fit, bus_name, name_fit, name_words, suggests_a_role
from hil.formats.source import ChannelSetup

# Our limits. Among more channels than these, a match of traffic could too easily be chance.
_MOST_UNNAMED_CHANNELS = 32
_MOST_NAMED_CHANNELS = 128
_MOST_NAMED_CANDIDATES = 4096


@dataclass(frozen=True)
class Candidate:
    """One way to fill a slot.

    Attributes:
        channels: The channel of each of the slot's roles.
        addresses: The addresses that the chip may have on these channels. Empty if it has none.
        has_traffic: Whether the channels carry traffic for this part.
    """

    channels: Mapping[str, Channel]
    addresses: tuple[int, ...] = ()
    has_traffic: bool = False

    def excludes(self, other: "Candidate") -> bool:
        """Return whether two different chips or pins cannot have these two candidates."""
        roles = {channel: role for role, channel in self.channels.items()}
        common = {role: roles[each] for role, each in other.channels.items() if each in roles}
        if any(role != own_role for role, own_role in common.items()):
            return True
        if self.addresses and other.addresses and set(self.addresses).isdisjoint(other.addresses):
            return False
        return self.channels == other.channels or any(role not in BUS_ROLES for role in common)


@dataclass(eq=False)
class Slot:
    """The roles of one chip that are assigned together. Once it is decided, it has a `reason`."""

    chip: str
    roles: tuple[str, ...]
    candidates: list[Candidate] = field(default_factory=list)
    reason: str = ""

    @property
    def is_open(self) -> bool:
        """Whether there are candidates, but nothing decides for one of them."""
        return bool(self.candidates) and not self.reason


Evidence = Callable[[Slot, Candidate], bool]


class Assigner:
    """Assigns the channels of a capture to some chips.

    Args:
        capture: The open capture.
        setup: How the user asked for it to be read.
        sheets: The part of each chip, by the chip's name.
        named: The chips whose names the user chose. The others are named for their parts.
    """

    def __init__(
        self,
        capture: Capture,
        setup: ChannelSetup,
        sheets: Mapping[str, Datasheet],
        named: Collection[str],
    ) -> None:
        self._sheets = sheets
        self._named = named
        channels = _single_lines(capture)
        self._fits = {
            (chip, role): _fits(channels, sheet, role)
            for chip, sheet in sheets.items()
            for role in lines_of(sheet).roles
        }
        with_role = [
            channel for channel in channels if any(channel in fits for fits in self._fits.values())
        ]
        if len(with_role) > _MOST_NAMED_CHANNELS:
            raise capture.refuse(
                f"{len(with_role)} of its channels have names that suit these parts, which is too "
                "many to choose from; capture fewer, or write the board file by hand"
            )
        self._unnamed = [
            channel
            for channel in channels
            if channel not in with_role and not suggests_a_role(channel)
        ]
        if len(self._unnamed) > _MOST_UNNAMED_CHANNELS:
            self._unnamed = []
        self._traffic = Traffic(capture, setup, [*with_role, *self._unnamed])
        self._slots = [slot for chip in sheets for slot in self._slots_of(chip)]
        self._reserve_framed_buses()

    def assign(self) -> list[Slot]:
        """Return every slot of every chip, with as many decided as the evidence allows."""
        while self._decide_one() or self._decide_between_twins():
            pass
        return self._slots

    def _slots_of(self, chip: str) -> Iterator[Slot]:
        sheet = self._sheets[chip]
        bus = command_roles(sheet)
        yield Slot(chip, bus, self._bus_candidates(chip, bus))
        for role in lines_of(sheet).roles:
            if role not in bus:
                channels = self._named_for(chip, role)
                yield Slot(chip, (role,), [Candidate({role: channel}) for channel in channels])

    def _reserve_framed_buses(self) -> None:
        """Keep I2C and SPI lines from other pins, because a clock can pass for PWM or S2Cwire."""
        reserved: set[Channel] = set()
        for slot in self._slots:
            for candidate in slot.candidates:
                if candidate.has_traffic and len(slot.roles) > 1:
                    reserved.update(candidate.channels.values())
        for slot in self._slots:
            if len(slot.roles) == 1:
                slot.candidates = [
                    each for each in slot.candidates if reserved.isdisjoint(each.channels.values())
                ]

    def _named_for(self, chip: str, role: str) -> list[Channel]:
        """Return the channels whose names suit a chip's role."""
        fits = self._fits[chip, role]
        channels = [channel for channel, fit in fits.items() if fit < Fit.FALLBACK]
        if not channels:
            # SCL may be an SPI clock, but not if an I2C chip on the board has a use for it.
            channels = [channel for channel in fits if not self._suits_any_role_well(channel)]
        if role in BUS_ROLES:
            return channels
        return [
            channel
            for channel in channels
            if _mentions(channel, chip) or not any(_mentions(channel, each) for each in self._named)
        ]

    def _suits_any_role_well(self, channel: Channel) -> bool:
        return any(fits.get(channel, Fit.FALLBACK) < Fit.FALLBACK for fits in self._fits.values())

    def _bus_candidates(self, chip: str, roles: Sequence[str]) -> list[Candidate]:
        sheet = self._sheets[chip]
        named = {role: self._named_for(chip, role) for role in roles}
        unnamed = self._unnamed
        others = [role for role in lines_of(sheet).roles if role not in roles]
        if sheet.interface.bus == "pwm" and any(self._named_for(chip, role) for role in others):
            # Almost any moving line passes for PWM, and this chip shows on other lines.
            unnamed = []
        possible = {role: [*channels, *unnamed] for role, channels in named.items()}
        candidates = []
        for channels, addresses in self._traffic.buses(sheet, named, possible):
            if addresses:
                candidates += [Candidate(channels, (each,), has_traffic=True) for each in addresses]
            else:
                candidates.append(Candidate(channels, has_traffic=True))

        with_traffic = [candidate.channels for candidate in candidates]
        for choice in product(*named.values()):
            channels = dict(zip(roles, choice, strict=True))
            if len(set(choice)) == len(choice) and channels not in with_traffic:
                candidates.append(Candidate(channels, tuple(sheet.interface.addresses)))
            if len(candidates) > _MOST_NAMED_CANDIDATES:
                break
        return candidates

    def _decide_one(self) -> bool:
        """Decide one slot by the strongest evidence that there is. Return whether any was."""
        evidence: dict[str, Evidence] = {
            "the chip's name is in the channel's": self._has_chip_name,
            "the part's traffic is here": lambda slot, candidate: candidate.has_traffic,
            "the name goes with the chip's other channels": self._goes_with_others,
            "no other free enable is high whenever the chip works": self._enables_chip,
            "the part's pin has this name": self._has_pin_name,
            "no other free channel has a name that fits": lambda slot, candidate: True,
        }
        open_slots = [slot for slot in self._slots if slot.is_open]
        for reason, supports in evidence.items():
            supported = {
                slot: [candidate for candidate in slot.candidates if supports(slot, candidate)]
                for slot in open_slots
            }
            for slot, candidates in supported.items():
                if len(candidates) != 1:
                    continue
                rivals = [supported[other] for other in open_slots if other is not slot]
                if not any(rival and all(map(candidates[0].excludes, rival)) for rival in rivals):
                    self._decide(slot, candidates[0], reason)
                    return True
        return False

    def _decide_between_twins(self) -> bool:
        """Give the first candidate to the first of several chips that nothing tells apart yet.

        That is no guess, because such chips have the same part, and the user has not named them.
        """
        told_apart = {*self._named, *(slot.chip for slot in self._slots if slot.reason)}
        open_slots = [slot for slot in self._slots if slot.is_open]
        for slot in open_slots:
            twins = [
                other
                for other in open_slots
                if other.chip not in told_apart
                and other.roles == slot.roles
                and self._sheets[other.chip].part == self._sheets[slot.chip].part
            ]
            if slot not in twins or len(twins) < 2:
                continue
            candidates = [candidate for candidate in slot.candidates if candidate.has_traffic]
            candidates = candidates or slot.candidates
            rivals = [
                rival
                for other in open_slots
                if other not in twins
                for rival in other.candidates
                if rival.has_traffic or not candidates[0].has_traffic
            ]
            is_contested = any(candidates[0].excludes(rival) for rival in rivals)
            if len(candidates) <= len(twins) and not is_contested:
                self._decide(slot, candidates[0], "chips of one part are numbered in this order")
                return True
        return False

    def _decide(self, slot: Slot, chosen: Candidate, reason: str) -> None:
        slot.candidates = [chosen]
        slot.reason = reason
        for other in self._slots:
            if other.is_open:
                other.candidates = [each for each in other.candidates if not chosen.excludes(each)]

    def _decided_channels(self, chip: str) -> dict[str, Channel]:
        channels: dict[str, Channel] = {}
        for slot in self._slots:
            if slot.chip == chip and slot.reason:
                channels |= slot.candidates[0].channels
        return channels

    def _has_chip_name(self, slot: Slot, candidate: Candidate) -> bool:
        own = [channel for role, channel in candidate.channels.items() if role not in BUS_ROLES]
        return all(_mentions(channel, slot.chip) for channel in own or candidate.channels.values())

    def _goes_with_others(self, slot: Slot, candidate: Candidate) -> bool:
        """Return whether a name is like BL2_PWM for a chip that has BL2_EN."""
        prefixes = {bus_name(channel) for channel in self._decided_channels(slot.chip).values()}
        prefixes.discard("")
        return all(bus_name(channel) in prefixes for channel in candidate.channels.values())

    def _enables_chip(self, slot: Slot, candidate: Candidate) -> bool:
        sheet = self._sheets[slot.chip]
        if slot.roles != ("en",) or sheet.pin("en").on_bus:
            return False
        bus = next(each for each in self._slots if each.chip == slot.chip)
        addresses = bus.candidates[0].addresses if bus.reason else ()
        channels = self._decided_channels(slot.chip)
        return self._traffic.is_high_at_work(candidate.channels["en"], sheet, channels, addresses)

    def _has_pin_name(self, slot: Slot, candidate: Candidate) -> bool:
        return all(
            self._fits[slot.chip, role].get(channel) is Fit.PIN
            for role, channel in candidate.channels.items()
        )


def _single_lines(capture: Capture) -> list[Channel]:
    """Return each signal once, without the bits of vectors or the analog copies of logic lines."""
    logic_names = {channel.name for channel in capture.channels if not channel.analog}
    signals: dict[tuple[int, bool], Channel] = {}
    # A simulator may show one signal under several names. A name with a role in it is kept.
    for channel in sorted(capture.channels, key=lambda channel: not suggests_a_role(channel)):
        plain_name = channel.name.removesuffix(AS_RAW_VOLTS).removesuffix(AS_VOLTS)
        is_copy = channel.analog and plain_name in logic_names
        if not channel.part_of_bus and not is_copy:
            signals.setdefault((channel.index, channel.analog), channel)
    return list(signals.values())


def _fits(channels: Sequence[Channel], sheet: Datasheet, role: str) -> dict[Channel, Fit]:
    pin = sheet.pin(role)
    fits = {channel: name_fit(channel, role, pin.name, pin.spellings) for channel in channels}
    return {channel: fit for channel, fit in fits.items() if fit is not None}


def _mentions(channel: Channel, chip: str) -> bool:
    """Return whether a channel's name has a chip's name in it, as KEY_EN has "keys"."""
    chip_words = {word.removesuffix("s") for word in name_words(chip)}
    channel_words = {word.removesuffix("s") for word in name_words(channel.name)}
    return bool(chip_words) and chip_words <= channel_words
