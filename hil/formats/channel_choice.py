"""Chooses the channel for each role, from the user's `--map` or from the channels' names.

If the names of several channels fit a role, their traffic decides. A wrong choice could give a
false pass. So if nothing tells two such channels apart, the capture is refused and both are listed.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from hil.errors import InputError, unknown
from hil.formats.activity import Activity
from hil.formats.capture import Capture, Channel
from hil.formats.roles import Fit, bus_name, listing, name_fit, name_words

Survey = Callable[[Sequence[Channel]], Mapping[Channel, Activity]]
# `hil convert` stores an analog line twice: as logic, and as volts under its name with a suffix.
AS_VOLTS = " volts"
# This suffix says that the user chose thresholds or deglitching, so the logic line is to be read.
AS_RAW_VOLTS = " raw volts"
_BUS_ROLES = ("scl", "sda", "clk", "mosi", "miso", "cs")
_MOST_SURVEYED = 32
_MOST_LISTED = 10


@dataclass(frozen=True)
class PinHints:
    """What is known of the pin that has a role.

    Attributes:
        name: The part's own name for it, such as "EN/SET". A bare bus has none.
        carries_traffic: False for a pin that may rightly stay at one level, such as an enable.
        spellings: Further names that its channel may have.
        is_rail: Whether it is an output voltage, which counts as high while it is up.
    """

    name: str = ""
    carries_traffic: bool = True
    spellings: tuple[str, ...] = ()
    is_rail: bool = False


def mapped_by_user(
    capture: Capture, roles: Sequence[str], choices: Mapping[str, str]
) -> dict[str, Channel]:
    """Return the channel for each role in `choices`, which is what --map gave."""
    found: dict[str, Channel] = {}
    for role, choice in choices.items():
        if role.lower() not in roles:
            raise unknown("role", role, roles)
        channel = find_channel(capture, choice)
        if any(is_same_signal(channel, other) for other in found.values()):
            option = "the map" if capture.is_for_board else "--map"
            raise InputError(
                f"{option} gives channel {channel.name} two roles; give each role its own channel"
            )
        found[role.lower()] = channel
    return found


def find_channel(capture: Capture, choice: str) -> Channel:
    """Find a channel by its name, or else by its index."""
    tests: list[Callable[[Channel], bool]] = [
        lambda channel: channel.name == choice,
        lambda channel: channel.name.casefold() == choice.strip().casefold(),
        lambda channel: channel.name.casefold().endswith("." + choice.casefold()),
        lambda channel: str(channel.index) == choice,
    ]
    for test in tests:
        matches = _distinct([channel for channel in capture.channels if test(channel)])
        logic = [channel for channel in matches if not channel.analog]
        matches = logic or matches
        if len(matches) > 1:
            raise _ambiguous(capture, matches, f"named {choice}", "ROLE")
        if matches:
            return matches[0]
    raise capture.refuse(
        f"it has no channel {choice!r}. Its channels are {listing(capture.channels)}"
    )


def is_same_signal(first: Channel, second: Channel) -> bool:
    """Return whether two channels are one net, which a simulator may show under several names."""
    return (first.index, first.analog) == (second.index, second.analog)


def unused_channels(capture: Capture, used: Collection[Channel]) -> list[Channel]:
    """Return the channels that show none of the used signals, whether as logic or as volts."""
    signals = {(channel.index, channel.analog) for channel in used}
    other_forms = {(_without_volts_ending(channel), not channel.analog) for channel in used}
    return [
        channel
        for channel in capture.channels
        if (channel.index, channel.analog) not in signals
        and (_without_volts_ending(channel), channel.analog) not in other_forms
    ]


class NameMatcher:
    """Gives roles to the channels whose names suggest them.

    Args:
        capture: Its channels are chosen from, and it gets a note for each choice between rivals.
        pins: The roles to fill, in order of importance.
        mapped: The channels that the user chose.
        survey: Reads the given channels. It is called only when their names do not decide.
        unavailable: Channels that are never given a role, unless they are mapped.
    """

    def __init__(
        self,
        capture: Capture,
        pins: Mapping[str, PinHints],
        mapped: Mapping[str, Channel],
        survey: Survey,
        unavailable: Sequence[Channel] = (),
    ) -> None:
        self._unavailable = unavailable
        self._capture = capture
        self._pins = pins
        self._mapped = mapped
        self._survey = survey
        self._found = dict(mapped)

    def match(self) -> dict[str, Channel]:
        """Return the channel of each role that has one, in the order of the roles."""
        # The best fits go first, so that PWM_CLK goes to a pin called PWMCLK, not to the bus clock.
        candidates = {
            role: self._candidates(role) for role in self._pins if role not in self._found
        }
        for role in sorted(candidates, key=lambda role: _matching_order(candidates[role])):
            fits = self._candidates(role)
            if any(fit is not Fit.NUMBERED for fit in fits.values()):
                self._found[role] = self._choose(role, fits)
        self._take_sda_as_mosi()
        self._note_a_system_clock()
        return {role: self._found[role] for role in self._pins if role in self._found}

    def _candidates(self, role: str) -> dict[Channel, Fit]:
        """Rate the free channels that could have a role. A signal keeps only its best name."""
        rated = []
        for channel in unused_channels(self._capture, [*self._found.values(), *self._unavailable]):
            fit = self._fit(channel, role)
            if fit is None:
                continue
            if fit.is_whole_name or not self._is_named_for_another(channel, role):
                rated.append((channel, fit))
        fits = dict(sorted(rated, key=lambda pair: pair[1]))
        logic_names = {channel.name for channel in fits if not channel.analog}
        return {
            channel: fits[channel]
            for channel in _distinct(list(fits))
            if not (channel.analog and _without_volts_ending(channel) in logic_names)
        }

    def _fit(self, channel: Channel, role: str) -> Fit | None:
        pin = self._pins[role]
        return name_fit(channel, role, pin.name, pin.spellings)

    def _is_named_for_another(self, channel: Channel, role: str) -> bool:
        others = [self._fit(channel, other) for other in self._pins if other != role]
        return Fit.PIN in others or Fit.USUAL in others

    def _choose(self, role: str, fits: Mapping[Channel, Fit]) -> Channel:
        """Choose among the channels that fit a role, and add a note if there was a real choice."""
        if len(fits) == 1:
            return next(iter(fits))
        rivals = [channel for channel, fit in fits.items() if fit < Fit.FALLBACK] or list(fits)
        if all(fits[channel] is Fit.NUMBERED or _is_plain_clock(channel) for channel in rivals):
            rivals = self._with_likely_fallbacks(role, rivals, fits)
        if len(rivals) == 1:
            return rivals[0]

        chosen, reason = self._by_name(role, rivals, fits) or self._by_traffic(role, rivals)
        others = listing([channel for channel in rivals if channel != chosen])
        self._capture.note(
            f"took {chosen.name} as {role}, and not {others}, as {reason}; "
            f"{self._capture.map_option(role)} chooses"
        )
        return chosen

    def _with_likely_fallbacks(
        self, role: str, rivals: list[Channel], fits: Mapping[Channel, Fit]
    ) -> list[Channel]:
        """Let the worse names compete too, unless a rival is a clock that pauses like a bus's."""
        clocks = [channel for channel in rivals if _is_plain_clock(channel)]
        if len(rivals) == len(fits):
            return rivals
        if clocks:
            activities = self._activities(role, clocks).values()
            if not all(activity.runs_freely for activity in activities):
                return rivals
        return list(fits)

    def _by_name(
        self, role: str, rivals: list[Channel], fits: Mapping[Channel, Fit]
    ) -> tuple[Channel, str] | None:
        """Return the rival that its name singles out and the reason, or None if there is none."""
        if role in _BUS_ROLES:
            mapped_buses = {
                bus_name(self._mapped[bus_role])
                for bus_role in _BUS_ROLES
                if bus_role in self._mapped
            }
            siblings = [channel for channel in rivals if bus_name(channel) in mapped_buses]
            if len(siblings) == 1 and not _is_plain_clock(siblings[0]):
                return siblings[0], "its name goes with a mapped channel"
        for wanted in (Fit.PIN, Fit.HAS_PIN):
            named = [channel for channel in rivals if fits[channel] is wanted]
            # A part's pin may be called CLK, but so is a simulator's system clock.
            if len(named) == 1 and not _is_plain_clock(named[0]):
                return named[0], f"the part's pin is called {self._pins[role].name}"
            if named:
                break
        return None

    def _by_traffic(self, role: str, rivals: list[Channel]) -> tuple[Channel, str]:
        """Return the rival that its waveform singles out and the reason, or refuse the capture."""
        activities = self._activities(role, rivals)
        reason = "they have the same waveform"
        oscillators = [
            channel
            for channel in rivals
            if _is_plain_clock(channel) and activities[channel].runs_freely
        ]
        if 0 < len(oscillators) < len(rivals):
            rivals = [channel for channel in rivals if channel not in oscillators]
            reason = "a clock that never pauses is no bus's clock"
        any_has_traffic = any(activities[channel].has_traffic for channel in rivals)
        if self._pins[role].carries_traffic and any_has_traffic:
            moving = [channel for channel in rivals if not activities[channel].is_still]
            if len(moving) < len(rivals):
                rivals = moving
                reason = "no other one carries traffic"
        if len({activities[channel].waveform for channel in rivals}) > 1:
            raise _ambiguous(self._capture, rivals, f"that could be {role}", role)
        return rivals[0], reason

    def _activities(self, role: str, channels: list[Channel]) -> Mapping[Channel, Activity]:
        if len(channels) > _MOST_SURVEYED:
            raise _ambiguous(self._capture, channels, f"that could be {role}", role)
        return self._survey(channels)

    def _note_a_system_clock(self) -> None:
        """Add a note if the channel that was taken as the bus clock may be a system clock.

        That happens in a simulation whose true bus clock has an unusual name.
        """
        is_simulated = not self._capture.timebase.uncertainty
        if not is_simulated or not unused_channels(
            self._capture, [*self._found.values(), *self._unavailable]
        ):
            return
        for role in ("scl", "clk"):
            channel = self._found.get(role)
            if channel is None or role in self._mapped or not _is_plain_clock(channel):
                continue
            if self._survey([channel])[channel].runs_freely:
                self._capture.note(
                    f"took {channel.name} as {role}, but it never pauses, "
                    "so it may be a system clock; "
                    f"{self._capture.map_option(role)} chooses"
                )

    def _take_sda_as_mosi(self) -> None:
        """Take a channel called SDA as MOSI, because display modules label SPI's lines SCL and SDA.

        If an unused SCL is left too, the two are an I2C bus, and SDA is not taken.
        """
        needs_mosi = "mosi" in self._pins and "mosi" not in self._found
        has_clock_and_chip_select = "clk" in self._found and "cs" in self._found
        if not needs_mosi or not has_clock_and_chip_select:
            return
        free = unused_channels(self._capture, [*self._found.values(), *self._unavailable])
        data = [channel for channel in free if "sda" in name_words(channel.name)]
        if len(data) == 1 and not any("scl" in name_words(channel.name) for channel in free):
            self._found["mosi"] = data[0]


def _matching_order(fits: Mapping[Channel, Fit]) -> int:
    """Rank a role by its best candidate: the part's own pin name, a whole name, or any other."""
    if Fit.PIN in fits.values():
        return 0
    if any(fit.is_whole_name for fit in fits.values()):
        return 1
    return 2


def _is_plain_clock(channel: Channel) -> bool:
    """Return whether a name could be that of a system clock, such as clk or sys_clock."""
    return not {"clk", "clock"}.isdisjoint(name_words(channel.name))


def _without_volts_ending(channel: Channel) -> str:
    return channel.name.removesuffix(AS_RAW_VOLTS).removesuffix(AS_VOLTS)


def _distinct(channels: Sequence[Channel]) -> list[Channel]:
    """Keep the first name of each signal."""
    signals: dict[tuple[int, bool], Channel] = {}
    for channel in channels:
        signals.setdefault((channel.index, channel.analog), channel)
    return list(signals.values())


def _ambiguous(
    capture: Capture, channels: Sequence[Channel], description: str, role: str
) -> InputError:
    in_order = sorted(channels, key=lambda channel: channel.index)
    options = ", ".join(
        f"{channel.name} (index {channel.index})" for channel in in_order[:_MOST_LISTED]
    )
    fix = f"Choose one with {capture.map_option(role, 'INDEX')}"
    return capture.refuse(f"it has several channels {description}: {options}. {fix}")
