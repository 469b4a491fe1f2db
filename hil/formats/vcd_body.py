"""Parses the body of a value change dump, for `vcd.ValueChangeDump`.

The body is a sequence of words, which are handled with numpy a whole block at a time:

    #100        a timestamp
    1!          the one-bit signal with the identifier code "!" becomes 1
    b1x0 %      the vector with the code "%" becomes 1x0
"""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hil.errors import InputError
from hil.formats.capture import Capture
from hil.trace.trace import Bytes, Mask, Ticks

# The values of a bit. RELEASED is z, and UNKNOWN is x.
LOW, HIGH, RELEASED, UNKNOWN, _NO_LEVEL = range(5)
# `hil convert` stores each uncertainty of the original capture in a comment with this prefix.
UNCERTAINTY_COMMENT = "aat-hil doubt:"

# These two tables are indexed by a character. The letters beyond x and z are VHDL's.
_LEVELS = np.full(256, _NO_LEVEL, np.int64)
for _characters, _level in (("0lL", LOW), ("1hH", HIGH), ("zZ", RELEASED), ("xXuUwW-", UNKNOWN)):
    _LEVELS[list(_characters.encode())] = _level
_STARTS_VECTOR = np.isin(np.arange(256), list(b"bBrRsS"))
_BODY_KEYWORDS = {b"$dumpvars", b"$dumpall", b"$dumpon", b"$dumpoff", b"$end"}
_CONTROL_CODES = bytes(set(range(32)) - set(b"\t\n\r\f"))
_TIMESTAMP = re.compile(rb"(?<!\S)#\d")
# No real comment holds these. One that does has lost its own $end, and was closed by a later one.
_CHANGES_IN_A_COMMENT = re.compile(
    rb"(?m)^#\d+\s+[01xzb]|\$comment\s|\$dump(?:vars|all|on|off)\s+[01xzb]"
)
_MOST_TIME_DIGITS = 18
_SHOWN_CHARACTERS = 30
# Identifier codes are compared by this many of their first bytes, packed into an integer.
_KEY_BYTES = 8


@dataclass(frozen=True)
class Changes:
    """The timestamps and value changes in one block of the body.

    `times` lists the block's timestamps. Change `n` happens at `tick[n]`. Its value is
    `text[value_start[n]:value_end[n]]`, and the identifier code of its signal is
    `text[code_start[n]:code_end[n]]`.
    """

    text: Bytes
    times: Ticks
    tick: Ticks
    value_start: Ticks
    value_end: Ticks
    code_start: Ticks
    code_end: Ticks

    def of(self, code: bytes, bit: int) -> tuple[Ticks, Ticks]:
        """Return the ticks at which one bit of a signal is given a value, and those values."""
        # Narrow the changes down to those with this code, one character at a time.
        same_length = self.code_end - self.code_start == len(code)
        index = np.flatnonzero((self.text[self.code_start] == code[0]) & same_length)
        for place, byte in enumerate(code[1:], 1):
            index = index[self.text[self.code_start[index] + place] == byte]
        leftmost = self.value_start[index]
        wanted = self.value_end[index] - 1 - bit
        levels = _LEVELS[self.text[np.maximum(wanted, leftmost)]]
        # A vector's missing upper bits repeat an x or a z, and are otherwise zero.
        return self.tick[index], np.where((wanted < leftmost) & (levels == HIGH), LOW, levels)


class BodyReader:
    """Turns the blocks of a dump's body into `Changes`, and refuses anything invalid.

    Args:
        capture: Gets the uncertainties, and names the file in errors.
        codes: The identifier code of every signal that the header declares.
        time_scale: Scales the timestamps to the capture's ticks.
    """

    def __init__(self, capture: Capture, codes: Collection[bytes], time_scale: float) -> None:
        self._capture = capture
        self._time_scale = time_scale
        self._is_in_section = False  # After a keyword such as $dumpall, and before its $end.
        keys = [int.from_bytes(code[:_KEY_BYTES], "little") for code in codes]
        self._declared_keys = np.array(keys, np.uint64)
        # Most dumps have only codes of one character, for which a table is faster.
        self._is_declared_byte = np.isin(np.arange(256), [key for key in keys if key < 256])
        self._timestamp_count = 0
        # While dumping is off, the number of timestamps up to the $dumpoff.
        self._paused_at: int | None = None

    def changes(self, blocks: Iterable[bytes]) -> Iterator[Changes]:
        """Yield the changes of each block, which must hold whole lines."""
        now = -1
        for block in self._without_comments(blocks):
            changes = self._tokenise(np.frombuffer(b" " + block + b" ", np.uint8), now)
            if b"$dumpo" in block:
                self._track_pauses(block, len(changes.times))
            self._timestamp_count += len(changes.times)
            if len(changes.times):
                now = int(changes.times[-1])
            yield changes
        if self._paused_at is not None and self._timestamp_count > self._paused_at:
            self._capture.mark_uncertain("dumping was off for a time")
        if self._is_in_section:
            raise self._damaged("its last $dump section has no $end")

    def _track_pauses(self, block: bytes, timestamps_in_block: int) -> None:
        """Follow $dumpoff and $dumpon, between which a dump records nothing."""
        for keyword in re.finditer(rb"\$dump(on|off)\b", block):
            if keyword[1] == b"on" and self._paused_at is not None:
                self._capture.mark_uncertain("dumping was off for a time")
            self._paused_at = None
            # A dump may well begin late, so a $dumpoff at its first timestamp is no gap.
            earlier_in_block = list(islice(_TIMESTAMP.finditer(block, 0, keyword.start()), 2))
            is_past_first_timestamp = self._timestamp_count + len(earlier_in_block) > 1
            if keyword[1] == b"off" and is_past_first_timestamp:
                self._paused_at = self._timestamp_count + timestamps_in_block
                # It matters only whether any timestamp follows, so they are not all counted.
                if _TIMESTAMP.search(block, keyword.end()):
                    self._paused_at -= 1

    def _damaged(self, problem: str) -> InputError:
        return self._capture.refuse(
            f"{problem}, so the file is cut short or damaged; save it again"
        )

    def _without_comments(self, blocks: Iterable[bytes]) -> Iterator[bytes]:
        in_comment = False
        for block in blocks:
            if len(block.translate(None, _CONTROL_CODES)) < len(block):
                raise self._damaged("it holds NUL bytes or other control codes")
            kept = []
            position = 0
            while position < len(block):
                marker = b"$end" if in_comment else b"$comment"
                found = block.find(marker, position)
                part = block[position:] if found < 0 else block[position:found]
                if in_comment:
                    self._read_comment(part)
                else:
                    kept.append(part)
                if found < 0:
                    break
                position = found + len(marker)
                in_comment = not in_comment
            yield b" ".join(kept)
        if in_comment:
            raise self._damaged("a $comment has no $end")

    def _read_comment(self, comment: bytes) -> None:
        if _CHANGES_IN_A_COMMENT.search(comment):
            raise self._damaged("a $comment has no $end before the next value changes")
        words = comment.decode(errors="replace").strip()
        if words.startswith(UNCERTAINTY_COMMENT):
            self._capture.mark_uncertain(words.removeprefix(UNCERTAINTY_COMMENT).strip())

    def _tokenise(self, text: Bytes, now: int) -> Changes:
        """Find the changes in `text`, which begins and ends with a space.

        `now` is the last timestamp of the earlier blocks, or -1. The kind of each word follows from
        its first character, unless the word is the identifier code after a vector's value.
        """
        bounds = np.flatnonzero(np.diff(text > ord(" "))) + 1
        start = bounds[::2]
        end = bounds[1::2]
        first = text[start]
        is_vector = self._vector_values(first)
        follows_vector = np.append(False, is_vector)[:-1]
        is_timestamp = ~follows_vector & (first == ord("#"))
        is_scalar = ~follows_vector & (_LEVELS[first] != _NO_LEVEL)

        is_keyword = ~(follows_vector | is_vector | is_timestamp | is_scalar)
        last_keyword = -1
        for last_keyword in np.flatnonzero(is_keyword).tolist():
            self._read_keyword(text[start[last_keyword] : end[last_keyword]].tobytes())
        if is_timestamp[last_keyword + 1 :].any():
            self._is_in_section = False  # The dump goes on, so only the $end is missing.

        times = self._timestamps(text, start[is_timestamp] + 1, end[is_timestamp], now)
        if now < 0:  # Values before the first timestamp hold from that timestamp.
            now = int(times[0]) if len(times) else 0
        # The number of timestamps before a change is the index of its time in [now, *times].
        change_words = np.flatnonzero(is_scalar | is_vector)
        tick = np.append(now, times)[np.cumsum(is_timestamp)[change_words]]

        # A scalar change is one word, such as "1!".
        value_start = start[change_words]
        value_end = code_start = value_start + 1
        code_end = end[change_words]
        # A vector change is two words, such as "b101 !".
        is_wide = is_vector[change_words]
        if is_wide.any():
            code_words = np.where(is_wide, change_words + 1, change_words)
            value_start = np.where(is_wide, value_start + 1, value_start)
            value_end = np.where(is_wide, code_end, value_end)
            code_start = np.where(is_wide, start[code_words], code_start)
            code_end = end[code_words]
        changes = Changes(
            text=text,
            times=times,
            tick=tick,
            value_start=value_start,
            value_end=value_end,
            code_start=code_start,
            code_end=code_end,
        )
        self._require_declared(changes)
        return changes

    def _read_keyword(self, word: bytes) -> None:
        if word not in _BODY_KEYWORDS:
            raise self._damaged(f"{_shown(word)} is no value change")
        self._is_in_section = word != b"$end"

    def _vector_values(self, first: Bytes) -> Mask:
        """Mark the words that are a vector's value, given each word's first character.

        An identifier code may itself begin with b. So in a run of such words, only every other
        one is a value:

            words   b10  b  b01  !  #5
            value    1   0   1   0   0
        """
        is_vector: Mask = _STARTS_VECTOR[first]
        if is_vector.any():
            place = np.arange(len(first))
            before_run = np.maximum.accumulate(np.where(is_vector, -1, place))
            is_vector &= ((place - before_run) & 1) == 1
            if is_vector[-1]:
                raise self._damaged("a vector's value has no identifier after it")
        return is_vector

    def _require_declared(self, changes: Changes) -> None:
        """Refuse a change of a signal that the header does not declare."""
        lengths = changes.code_end - changes.code_start
        longest = int(lengths.max(initial=0))
        if longest <= 1:
            is_declared = self._is_declared_byte[changes.text[changes.code_start]]
        else:
            keys = np.zeros(len(lengths), np.uint64)
            for place in range(min(longest, _KEY_BYTES)):
                byte = changes.text.take(changes.code_start + place, mode="clip")
                byte *= lengths > place  # Zero past the end of a shorter code.
                keys |= byte.astype(np.uint64) << np.uint64(8 * place)
            is_declared = np.isin(keys, self._declared_keys)
        if not is_declared.all():
            wrong = int(is_declared.argmin())
            change = changes.text[changes.value_start[wrong] : changes.code_end[wrong]].tobytes()
            raise self._damaged(f"{_shown(change)} changes a signal that is not declared")

    def _timestamps(self, text: Bytes, start: Ticks, end: Ticks, now: int) -> Ticks:
        """Parse the numbers from each `start` to its `end`, all at once.

        Each round of the loop takes one decimal place. Shorter numbers get leading zeros.
        """
        widths = end - start
        widest = int(widths.max(initial=0))
        if widest > _MOST_TIME_DIGITS:
            raise self._capture.refuse(
                f"a timestamp is past the limit of {_MOST_TIME_DIGITS} digits; "
                "dump it with a coarser timescale"
            )
        times = np.zeros(len(start), np.int64)
        is_valid = bool(widths.all())
        for place in range(widest, 0, -1):
            digits = (text[end - place] - np.uint8(ord("0"))) * (widths >= place)
            is_valid &= bool((digits < 10).all())
            times = times * 10 + digits
        if not is_valid:
            raise self._damaged("a timestamp is not a whole number")
        if self._time_scale != 1:
            times = np.round(times * self._time_scale).astype(np.int64)
        backwards = np.diff(times, prepend=now) < 0
        if backwards.any():
            timestamp = text[start[backwards][0] : end[backwards][0]].tobytes().decode()
            raise self._damaged(f"time runs backwards at #{timestamp}")
        return times


def _shown(word: bytes) -> str:
    return repr(word[:_SHOWN_CHARACTERS].decode(errors="replace"))
