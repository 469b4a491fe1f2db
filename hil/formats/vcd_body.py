"""The body of a value change dump: its timestamps and value changes, tokenised with numpy a block at a time."""

import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from hil.errors import InputError
from hil.formats.capture import Capture
from hil.trace.trace import Bytes, Mask, Ticks

LOW, HIGH, RELEASED, UNKNOWN, _NO_LEVEL = range(5)
# `hil convert` ends a dump with a comment that begins so for each doubt about the original capture.
DOUBT_COMMENT = "aat-hil doubt:"

_LEVELS = np.full(256, _NO_LEVEL, np.int64)
for _characters, _level in (("0lL", LOW), ("1hH", HIGH), ("zZ", RELEASED), ("xXuUwW-", UNKNOWN)):
    _LEVELS[list(_characters.encode())] = _level
_STARTS_VECTOR = np.isin(np.arange(256), list(b"bBrRsS"))
_BODY_KEYWORDS = {b"$dumpvars", b"$dumpall", b"$dumpon", b"$dumpoff", b"$end"}
_CONTROL_CODES = bytes(set(range(32)) - set(b"\t\n\r\f"))
_TIMESTAMP = re.compile(rb"(?<!\S)#\d")
# No real comment holds these. One that does has lost its own $end, and was closed by a later one.
_SWALLOWED = re.compile(rb"(?m)^#\d+\s+[01xzb]|\$comment\s|\$dump(?:vars|all|on|off)\s+[01xzb]")
_MOST_TIME_DIGITS = 18
_SHOWN_CHARACTERS = 30
_KEY_BYTES = 8


@dataclass(frozen=True)
class Changes:
    """A block's timestamps and value changes.

    Change `n` happens at `tick[n]`. Its value is `text[value_start[n]:value_end[n]]`, and the identifier code of its
    signal is `text[code_start[n]:code_end[n]]`.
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
    """Turns the blocks of a dump's body into `Changes`, and refuses anything that is not valid there.

    Args:
        capture: Gets the doubts, and names the file in errors.
        codes: The identifier code of every signal that the header declares.
        samples_per_tick: Scales the timestamps to the capture's ticks.
    """

    def __init__(self, capture: Capture, codes: Collection[bytes], samples_per_tick: float) -> None:
        self._capture = capture
        self._samples_per_tick = samples_per_tick
        self._is_in_section = False  # After a keyword such as $dumpall, and before its $end.
        keys = [int.from_bytes(code[:_KEY_BYTES], "little") for code in codes]
        self._declared_keys = np.array(keys, np.uint64)
        self._is_declared_byte = np.isin(np.arange(256), [key for key in keys if key < 256])

    def changes(self, blocks: Iterable[bytes]) -> Iterator[Changes]:
        """Yield the changes of each block, which must hold whole lines."""
        now = -1
        timestamps_before = 0
        is_paused = False
        timestamps_at_pause = 0
        for block in self._without_comments(blocks):
            changes = self._tokenise(np.frombuffer(b" " + block + b" ", np.uint8), now)
            for switch in re.finditer(rb"\$dumpo(n|ff)\b", block) if b"$dumpo" in block else ():
                if switch[1] == b"n" and is_paused:
                    self._capture.mark_uncertain("dumping was off for a time")
                # A dump may well begin late, so a $dumpoff at its first timestamp is no gap.
                in_this_block = list(islice(_TIMESTAMP.finditer(block, 0, switch.start()), 2))
                is_paused = switch[1] == b"ff" and timestamps_before + len(in_this_block) > 1
                later_in_block = len(list(islice(_TIMESTAMP.finditer(block, switch.end()), 1)))
                timestamps_at_pause = timestamps_before + len(changes.times) - later_in_block
            timestamps_before += len(changes.times)
            if len(changes.times):
                now = int(changes.times[-1])
            yield changes
        if is_paused and timestamps_before > timestamps_at_pause:
            self._capture.mark_uncertain("dumping was off for a time")
        if self._is_in_section:
            raise self._damaged("its last $dump section has no $end")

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
        if _SWALLOWED.search(comment):
            raise self._damaged("a $comment has no $end before the next value changes")
        words = comment.decode(errors="replace").strip()
        if words.startswith(DOUBT_COMMENT):
            self._capture.mark_uncertain(words.removeprefix(DOUBT_COMMENT).strip())

    def _tokenise(self, text: Bytes, now: int) -> Changes:
        """Split `text`, which begins and ends with a space, into words, and sort those by their first character."""
        bounds = np.flatnonzero(np.diff(text > ord(" "))) + 1
        start, end = bounds[::2], bounds[1::2]
        first = text[start]
        is_vector = self._vector_values(first)
        follows_vector = np.append(False, is_vector)[:-1]
        is_timestamp = ~follows_vector & (first == ord("#"))
        is_scalar = ~follows_vector & (_LEVELS[first] != _NO_LEVEL)
        last_keyword = -1
        for other in np.flatnonzero(
            ~(follows_vector | is_vector | is_timestamp | is_scalar)
        ).tolist():
            word = text[start[other] : end[other]].tobytes()
            if word not in _BODY_KEYWORDS:
                raise self._damaged(f"{_shown(word)} is no value change")
            last_keyword = other
            self._is_in_section = word != b"$end"
        if is_timestamp[last_keyword + 1 :].any():
            self._is_in_section = False  # The dump goes on, so only the $end is missing.

        times = self._timestamps(text, start[is_timestamp] + 1, end[is_timestamp], now)
        if now < 0:  # Values before the first timestamp hold from that timestamp.
            now = int(times[0]) if len(times) else 0
        index = np.flatnonzero(is_scalar | is_vector)
        tick = np.append(now, times)[np.cumsum(is_timestamp)[index]]

        # A scalar change is one word, such as "1!". A vector change is two, such as "b101 !".
        wide, begin = is_vector[index], start[index]
        if wide.any():
            code_word = np.where(wide, index + 1, index)
            changes = Changes(
                text,
                times,
                tick,
                value_start=np.where(wide, begin + 1, begin),
                value_end=np.where(wide, end[index], begin + 1),
                code_start=np.where(wide, start[code_word], begin + 1),
                code_end=end[code_word],
            )
        else:
            after_value = begin + 1
            changes = Changes(
                text,
                times,
                tick,
                value_start=begin,
                value_end=after_value,
                code_start=after_value,
                code_end=end[index],
            )
        self._require_declared(changes)
        return changes

    def _vector_values(self, first: Bytes) -> Mask:
        """Mark the words that are a vector's value, given each word's first character.

        An identifier code may itself begin with b. So in a run of such words, only every other one is a value:

            words   b10  b  b01  !  #5
            value    1   0   1   0   0
        """
        is_vector: Mask = _STARTS_VECTOR[first]
        if is_vector.any():
            place = np.arange(len(first))
            before_run = np.maximum.accumulate(np.where(is_vector, -1, place))
            is_vector &= (place - before_run) & 1 == 1
            if is_vector[-1]:
                raise self._damaged("a vector's value has no identifier after it")
        return is_vector

    def _require_declared(self, changes: Changes) -> None:
        """Refuse a change of a signal that the header does not declare. Codes are compared as integers."""
        lengths = changes.code_end - changes.code_start
        longest = int(lengths.max(initial=0))
        if longest <= 1:
            is_declared = self._is_declared_byte[changes.text[changes.code_start]]
        else:
            keys = np.zeros(len(lengths), np.uint64)
            for place in range(min(longest, _KEY_BYTES)):
                byte = changes.text.take(changes.code_start + place, mode="clip") * (
                    lengths > place
                )
                keys |= byte.astype(np.uint64) << np.uint64(8 * place)
            is_declared = np.isin(keys, self._declared_keys)
        if not is_declared.all():
            wrong = int(is_declared.argmin())
            change = changes.text[changes.value_start[wrong] : changes.code_end[wrong]].tobytes()
            raise self._damaged(f"{_shown(change)} changes a signal that is not declared")

    def _timestamps(self, text: Bytes, start: Ticks, end: Ticks, now: int) -> Ticks:
        """Parse all the numbers at once, one decimal place at a time. Shorter numbers get leading zeros."""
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
        if self._samples_per_tick != 1:
            times = np.round(times * self._samples_per_tick).astype(np.int64)
        backwards = np.diff(times, prepend=now) < 0
        if backwards.any():
            timestamp = text[start[backwards][0] : end[backwards][0]].tobytes().decode()
            raise self._damaged(f"time runs backwards at #{timestamp}")
        return times


def _shown(word: bytes) -> str:
    return repr(word[:_SHOWN_CHARACTERS].decode(errors="replace"))
