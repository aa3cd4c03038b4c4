"""Gaps in a pipe's readings, and pipes that have fallen silent."""

from collections.abc import Sequence
from datetime import tzinfo

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.common.times import SECOND, describe_duration, describe_instant
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.report.ledger import Finding, Ledger, key_of
from pipetwin_core.detect.saved.state import State
from pipetwin_core.detect.stream.runs import Runs, middle
from pipetwin_core.detect.stream.screen import HISTORY, Screened
from pipetwin_core.model.findings import AlertKind, Severity

SILENT = key_of(AlertKind.DATA, "")


def usual_interval(times: Floats) -> float | None:
    intervals = np.diff(times[times == times]) / SECOND
    return middle(intervals) if len(intervals) else None


def _long_interval(times: Floats) -> float | None:
    """The second longest of the latest intervals: the longest may itself have been a gap."""
    intervals = np.sort(np.diff(times[times == times])) / SECOND
    return float(intervals[-2]) if len(intervals) > 2 else None


def _habit(state: State) -> float:
    """A pause that has come three times lately is this source's habit."""
    return 2 * sorted(seconds for _, seconds in state.pauses)[-3] if len(state.pauses) > 2 else 0.0


def silent_after(instruments: Instruments, state: State, times: Floats) -> float:
    """Seconds without a reading after which the pipe is silent."""
    if instruments.pipe.silent_after:
        return instruments.pipe.silent_after
    if np.isnan(times[-1]):
        return max(tuning.FIRST_READING_WAIT, instruments.longest_hold)
    interval = _long_interval(times)
    by_pace = tuning.SILENCE[1] if interval is None else tuning.TIMES_USUAL * interval
    return max(by_pace, _habit(state), instruments.longest_hold, tuning.SILENCE[0])


class Clock:
    """Finds silent pipes. It goes by when readings arrive, so a source whose own clock lags is not silent."""

    def __init__(self, instruments: Sequence[Instruments]) -> None:
        self._instruments = instruments
        self.silent = np.zeros(len(instruments), dtype=bool)
        self._least = np.array([each.pipe.silent_after or tuning.SILENCE[0] for each in instruments]) * SECOND
        self._newest, self._heard_at, self._limit = np.zeros((3, len(instruments)))
        self._ticked_at = 0

    def forget(self, index: int) -> None:
        self._limit[index] = 0

    def overdue(self, times: Floats, states: Sequence[State], now: int, listening_since: int) -> list[int]:
        """Those that have just become silent. `times` are each pipe's latest."""
        newest = np.nan_to_num(times[:, -1])
        spoke = newest != self._newest
        self._heard_at[spoke], self._limit[spoke] = self._ticked_at, 0
        self._newest, self._ticked_at = newest, now
        quiet = now - np.maximum(np.maximum(newest, self._heard_at), listening_since)
        for index in np.flatnonzero((quiet > self._least) & (self._limit == 0)).tolist():
            self._limit[index] = silent_after(self._instruments[index], states[index], times[index]) * SECOND
        overdue = np.flatnonzero((quiet > np.maximum(self._limit, self._least)) & ~self.silent)
        self.silent[overdue] = True
        return list(map(int, overdue))


def least_gaps(instruments: Sequence[Instruments]) -> Floats:
    return np.array(
        [(each.pipe.silent_after or max(tuning.LEAST_GAP, each.longest_hold)) * SECOND for each in instruments]
    )


def gap_rows(screened: Screened, runs: Runs, least: Floats) -> Integers:
    """The second reading after each long interval. Only then can a gap be told from a slower pace."""
    now, last, before = (screened.times[screened.place - back] for back in range(3))
    return np.flatnonzero((last - before > least[runs.pipe]) & (last - before > 2 * (now - last)))


def judge_gap(
    instruments: Instruments, state: State, ledger: Ledger, screened: Screened, row: int, zone: tzinfo
) -> None:
    times = screened.times[screened.place[row] - HISTORY : screened.place[row]]
    start, end = int(times[-2]), int(times[-1])
    seconds, usual = (end - start) / SECOND, _long_interval(times[:-1])
    if not instruments.pipe.silent_after:
        if usual is None or seconds <= tuning.TIMES_USUAL * usual:
            return
        recent = [pause for pause in state.pauses if pause[0] > end - tuning.PAUSE_MEMORY * SECOND]
        state.pauses = recent
        habit, state.pauses = _habit(state), [*recent[-15:], (end, seconds)]
        if seconds <= habit:
            return
    if state.silence_ended == end:
        return
    message = (
        f"No readings for {describe_duration(seconds)}, from {describe_instant(start, zone)} to "
        f"{describe_instant(end, zone)}. Nothing was watched in that time. Check the gateway and the broker's queue; "
        "if a historian has the readings, import them."
    )
    ledger.report(Finding(AlertKind.DATA, "gap", Severity.WARNING, message, start))
    ledger.clear(key_of(AlertKind.DATA, "gap"))


def report_silence(ledger: Ledger, last: int | None, listening_since: int, zone: tzinfo) -> None:
    if last is None:
        message = (
            f"No reading has come since the monitor began to listen at {describe_instant(listening_since, zone)}. "
            "Check the topic and tags in the configuration against what `pipetwin discover` shows."
        )
    else:
        message = (
            f"No readings since {describe_instant(last, zone)}, so this pipe is not being watched. "
            "Check the gateway, its power and its link to the broker."
        )
    ledger.report(Finding(AlertKind.DATA, "", Severity.WARNING, message, last or listening_since))
