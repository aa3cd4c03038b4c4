import numpy as np

from pipetwin_core.common.times import DAY, HOUR
from pipetwin_core.model.reasons import Reason
from pipetwin_core.store import readings, rollups
from pipetwin_core.store.summaries import Summaries


def test_months_of_hours_with_one_reading_or_several_merge_with_those_stored(store):
    random = np.random.default_rng(1)
    times = np.unique(random.integers(0, 130 * DAY, 4000))
    rows = np.zeros((len(times), len(readings.COLUMNS)))
    readings.column(rows, "time")[:] = times
    flows = readings.column(rows, "flow_in")[:] = random.integers(1, 100, len(times))
    with store.writing() as connection:
        for first in range(3):
            rollups.add(connection, Summaries.of(rows[first::3], HOUR))
        for span in rollups.SPANS:
            found = rollups.between(connection, 0, span, 0, 130 * DAY)
            starts, firsts, counts = np.unique(times // span * span, return_index=True, return_counts=True)
            assert found.start.tolist() == starts.tolist()
            assert found.count("flow_in").tolist() == counts.tolist()
            assert found.mean("flow_in").tolist() == (np.add.reduceat(flows, firsts) / counts).tolist()
            assert found.least("flow_in").tolist() == np.minimum.reduceat(flows, firsts).tolist()
            assert found.greatest("flow_in").tolist() == np.maximum.reduceat(flows, firsts).tolist()


def test_an_hour_with_one_reading_is_stored_small_and_comes_back_whole():
    rows = np.random.default_rng(2).uniform(1, 2, (3, len(readings.COLUMNS)))
    readings.column(rows, "pipe")[:], readings.column(rows, "time")[:] = 0, [0, HOUR, HOUR + 1]
    readings.column(rows, "reason")[:], readings.column(rows, "flow_out")[:] = Reason.SURGE, np.nan
    hours = Summaries.of(rows, HOUR)
    lone, pair = hours.packed()
    assert len(lone) < len(pair) / 4
    assert np.array_equal(Summaries.unpacked(0, hours.start, [lone, pair]).table, hours.table, equal_nan=True)
    assert np.array_equal(Summaries.of(rows[:1], HOUR).table, hours.table[:1], equal_nan=True)
