"""What is booked on one link over time."""

from __future__ import annotations

from array import array
from bisect import bisect_left, bisect_right
from collections.abc import Iterator

from ryu_vswitch.intents.window import BEGUN, NEVER

_STEPS_IN_A_BLOCK = 256


class Timeline:
    """A step function of time, which starts at zero. All spans are half-open.

    The steps are kept in blocks, each with its own peak and with an offset for all its levels. An
    operation bisects to its two ends, and takes the blocks between them whole. That leaves the
    loops to list slices and `max`, which is faster in Python than a tree would be.
    """

    __slots__ = (
        *("_at", "_end", "_firsts", "_levels", "_offsets", "_peak", "_peaks", "_start", "_times"),
        *("highest", "present"),
    )

    def __init__(self) -> None:
        # The highest level at any time, and the level before the first step.
        self.highest = self.present = 0
        self._times, self._levels = [array("d", [BEGUN])], [[0]]
        self._firsts, self._offsets, self._peaks = array("d", [BEGUN]), [0], [0]
        # The span that was last looked up: its peak, and where it is.
        self._start, self._end, self._peak, self._at = NEVER, NEVER, 0, (0, 0, 0, 0)

    @property
    def is_empty(self) -> bool:
        return self.highest == 0

    def add(self, start: float, end: float, rate: int) -> None:
        """A negative rate takes away what was added before."""
        first, low, last, high = self._span(start, end)
        self._start = NEVER
        had_start, had_end = self._times[first][low] == start, self._time_of(last, high) == end
        if not had_end:
            self._cut(last, high, end)
        if not had_start:
            low, high = low + 1, high + (first == last)
            self._cut(first, low, start)
        if first == last:
            peak = self._add_within(first, low, high, rate)
        else:
            between = slice(first + 1, last)
            self._offsets[between] = [offset + rate for offset in self._offsets[between]]
            self._peaks[between] = peaks = [peak + rate for peak in self._peaks[between]]
            peak = max(
                self._add_within(first, low, len(self._times[first]), rate),
                self._add_within(last, 0, high, rate),
                *peaks,
            )
        if peak > self.highest:
            self.highest = peak
        elif peak - rate == self.highest:
            self.highest = max(self._peaks)
        if start == BEGUN:
            self.present += rate
        if had_end and end != NEVER:
            self._join(last, high)
        if had_start:
            self._join(first, low)
        for block in (last, first):
            if block < len(self._times) and len(self._times[block]) > _STEPS_IN_A_BLOCK:
                self._split(block)

    def peak(self, start: float, end: float) -> int:
        """A request asks several times for the same span, so the last answer is kept."""
        if start == self._start and end == self._end:
            return self._peak
        first = last = bisect_right(self._firsts, start) - 1
        times, levels, offsets = self._times[first], self._levels, self._offsets
        low = bisect_right(times, start) - 1
        high = low + 1
        if high < len(times) and end <= times[high]:
            pass  # Most often the span lies within one step.
        elif end <= times[-1]:
            high = bisect_left(times, end, high)
        else:
            last = bisect_left(self._firsts, end, first) - 1
            high = bisect_left(self._times[last], end)
        if first == last:
            some = levels[first]
            peak = (some[low] if high == low + 1 else max(some[low:high])) + offsets[first]
        else:
            peak = max(
                max(levels[first][low:]) + offsets[first],
                max(levels[last][:high]) + offsets[last],
                *self._peaks[first + 1 : last],
            )
        self._start, self._end, self._peak, self._at = start, end, peak, (first, low, last, high)
        return peak

    def end_of_peak(self, start: float, end: float) -> float:
        """When the span's last step at its peak ends. No span that starts sooner has less."""
        peak, (_, _, block, high) = self.peak(start, end), self._span(start, end)
        levels = self._levels[block][:high]
        while peak - self._offsets[block] not in levels:
            block -= 1
            levels = self._levels[block]
        return self._time_of(block, len(levels) - levels[::-1].index(peak - self._offsets[block]))

    def steps(self, start: float, end: float) -> Iterator[tuple[float, int]]:
        """Each time in the span at which a level begins, with that level."""
        first, low, last, high = self._span(start, end)
        for block in range(first, last + 1):
            some = slice(low if block == first else 0, high if block == last else None)
            for time, level in zip(self._times[block][some], self._levels[block][some]):
                yield max(time, start), level + self._offsets[block]

    def _span(self, start: float, end: float) -> tuple[int, int, int, int]:
        """The block and index of the span's first step, and those just past its last."""
        self.peak(start, end)
        return self._at

    def _add_within(self, block: int, low: int, high: int, rate: int) -> int:
        """Returns the peak of the steps that changed."""
        levels, offset = self._levels[block], self._offsets[block]
        if high == low + 1:
            levels[low] += rate
            peak = levels[low] + offset
        else:
            levels[low:high] = changed = [level + rate for level in levels[low:high]]
            peak = max(changed) + offset
        if peak > self._peaks[block]:
            self._peaks[block] = peak
        elif peak - rate == self._peaks[block]:
            self._peaks[block] = max(levels) + offset
        return peak

    def _cut(self, block: int, index: int, time: float) -> None:
        """Have a step begin at this time, with the level of the one before."""
        self._times[block].insert(index, time)
        self._levels[block].insert(index, self._levels[block][index - 1])

    def _split(self, block: int) -> None:
        times, levels, offset = self._times[block], self._levels[block], self._offsets[block]
        half, this = len(times) // 2, slice(block, block + 1)
        self._times[this] = times[:half], times[half:]
        self._levels[this] = levels[:half], levels[half:]
        self._firsts.insert(block + 1, times[half])
        self._offsets[this] = offset, offset
        self._peaks[this] = max(levels[:half]) + offset, max(levels[half:]) + offset

    def _time_of(self, block: int, index: int) -> float:
        """When a step begins. The index may be past its block, and the block the last."""
        if index < len(self._times[block]):
            return self._times[block][index]
        return self._firsts[block + 1] if block + 1 < len(self._firsts) else NEVER

    def _join(self, block: int, index: int) -> None:
        """Drop a step if it has the level of the one before. The index may be past its block."""
        if index == len(self._times[block]):
            block, index = block + 1, 0
        times, levels, offset = self._times[block], self._levels[block], self._offsets[block]
        if index:
            if levels[index] == levels[index - 1]:
                del times[index], levels[index]
        elif block and levels[0] + offset == self._levels[block - 1][-1] + self._offsets[block - 1]:
            del times[0], levels[0]
            if times:
                self._firsts[block], self._peaks[block] = times[0], max(levels) + offset
            else:
                del self._times[block], self._levels[block]
                del self._firsts[block], self._offsets[block], self._peaks[block]
