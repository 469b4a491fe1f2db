"""Judging intervals, each of which may be one sample off either way.

libsigrokdecode cannot share a module between decoders, so each that needs this has a copy. Edit the one in s2cwire.
"""

import math

PASS, DOUBT, FAIL = range(3)
NO_RATE = ["No sample rate, so timing is not judged", "No sample rate", "?"]
_PREFIXES = {-12: "p", -9: "n", -6: "u", -3: "m", 0: "", 3: "k", 6: "M", 9: "G"}
_SLACK = 1e-9


def show(value: float, unit: str) -> str:
    if unit == "%":
        return "%.4g %%" % (value * 100)
    if not value:
        return "0 " + unit
    rounded = float("%.4g" % value)
    exponent = min(max(3 * math.floor(math.log10(abs(rounded)) / 3), -12), 0 if unit == "s" else 9)
    return "%.4g %s%s" % (rounded / 10.0**exponent, _PREFIXES[exponent], unit)


def verdict(least: float, most: float, limit: tuple) -> int:
    """Of a value between `least` and `most`. A bound of None or 0 is no bound."""
    low, high = (limit[0] or 0) * (1 - _SLACK), (limit[1] or float("inf")) * (1 + _SLACK)
    if least >= low and most <= high:
        return PASS
    return DOUBT if most >= low and least <= high else FAIL


class Finding:
    """A broken or undecided rule, with the texts that mark it from long to short."""

    def __init__(self, rule: str, start: int, end: int, sure: bool, texts: list) -> None:
        self.rule = rule
        self.start = start
        self.end = end
        self.sure = sure
        lead = "%s: " % rule if sure else "%s undecided: " % rule
        self.texts = [lead + texts[0]] + texts + ["!" if sure else "?"]


class Judge:
    """Gives a Finding, or None for a pass. With no sample rate, no time is judged."""

    def __init__(self, samplerate: int) -> None:
        self.samplerate = samplerate

    def samples(self, seconds: float) -> float:
        return round(seconds * self.samplerate, 6)

    def time(self, rule: str, name: str, start: int, end: int, limit: tuple) -> "Finding | None":
        if not self.samplerate:
            return None
        least, value, most = (max(end - start + off, 0) / self.samplerate for off in (-1, 0, 1))
        return self.value(rule, name, (start, end), (least, value, most), limit, "s")

    def rate(self, rule: str, name: str, start: int, end: int, limit: tuple) -> "Finding | None":
        if not self.samplerate:
            return None
        rates = tuple(self.samplerate / max(end - start + off, 1e-9) for off in (1, 0, -1))
        return self.value(rule, name, (start, end), rates, limit, "Hz")

    def value(self, rule: str, name: str, span: tuple, bounds: tuple, limit: tuple, unit: str) -> "Finding | None":
        least, value, most = bounds
        found = verdict(least, most, limit)
        if found == PASS:
            return None
        too_low = limit[0] and least < limit[0]
        wanted = "min " + show(limit[0], unit) if too_low else "max " + show(limit[1], unit)
        measured = show(value, unit)
        texts = ["%s %s, %s" % (name, measured, wanted), "%s, %s" % (measured, wanted), measured]
        return Finding(rule, span[0], span[1], found == FAIL, texts)

    def phase(self, rule: str, name: str, span: tuple, limit: tuple, timeout: float) -> "Finding | None":
        """A phase is a pulse within `limit`, or a rest that outlasts `timeout`."""
        excess = span[1] - span[0] - self.samples(timeout)
        if excess >= 1:
            return None
        return self.time(rule, name, span[0], span[1], limit if excess < -1 else (timeout, None))


class Timed:
    """What the decoders that judge timing share. Their first two annotation classes are violation and doubt."""

    samplerate = 0

    def report(self, finding: "Finding | None") -> None:
        if finding:
            self.put(finding.start, finding.end, self.out_ann, [0 if finding.sure else 1, finding.texts])

    def annotate(self, start: int, end: int, kind: int, texts: list) -> None:
        self.put(start, end, self.out_ann, [kind, texts])
