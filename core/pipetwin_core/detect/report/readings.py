"""Each reading's own verdict, by the baseline and the faults that stood when it came."""

from dataclasses import dataclass

import numpy as np

from pipetwin_core.common.arrays import Floats, Integers
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.layout import Driver, Field, Layout, Usual
from pipetwin_core.detect.stream.runs import Runs
from pipetwin_core.detect.stream.screen import Screened
from pipetwin_core.detect.stream.watch import Aim
from pipetwin_core.model.findings import Alert
from pipetwin_core.model.reasons import Reason
from pipetwin_core.twin.samples import Samples


@dataclass(frozen=True)
class Verdicts:
    reason: Integers  # a `Reason` for each reading
    friction_rise: Floats  # each reading's loss against the frozen baseline; NaN while learning or not used
    imbalance: Floats  # m³/s, inlet less outlet less the learned mismatch; NaN with one meter, and where not used
    alerts: list[tuple[int, Alert]]  # pipe and alert, for each one raised, changed or cleared, in order


class Yardsticks:
    """A row for each pipe, and within a batch one more for each checkup. `after` is the reading that it follows."""

    def __init__(self, layout: Layout, count: int) -> None:
        sizes = len(Usual._fields), 1, len(Driver) + layout.offtakes, layout.fields, 3 * layout.features
        self._layout, self._edges = layout, np.cumsum([0, *sizes]).tolist()
        self._table = np.zeros((count, self._edges[-1]))
        self._rows: dict[int, Floats] = {}
        self.after = -1

    def set(self, index: int, aim: Aim, yardstick: Floats, *, known: bool) -> None:
        gauge = aim.gauge
        row = np.concatenate(
            [gauge.usual[0] * known, gauge.inlet_weight, gauge.mismatch[0], aim.spoilt[0], yardstick.ravel()]
        )
        self._table[index] = row = np.nan_to_num(row)
        if self.after >= 0:
            self._rows[self.after] = row[None]

    def clear(self, index: int) -> None:
        self._table[index] = 0

    def begin(self, runs: Runs) -> None:
        self._rows = {-1: self._table[runs.pipes]}

    def judge(self, samples: Samples, runs: Runs, screened: Screened) -> tuple[Integers, Floats, Floats]:
        table, layout = np.concatenate(list(self._rows.values())), self._layout
        number = np.full(len(samples) + 1, -1)
        number[np.array(list(self._rows)[1:], dtype=np.int64) + 1] = np.arange(len(runs.pipes), len(table))
        number[runs.starts] = np.arange(len(runs.pipes))
        number = number[np.maximum.accumulate(np.where(number[:-1] >= 0, runs.rows, 0))]
        self._rows, self.after = {}, -1

        def each_row(part: Floats) -> Floats:
            return part[:1] if (part == part[0]).all() else part[number]

        usual, weight, mismatch, spoilt, yardstick = (
            table[:, a:b] for a, b in zip(self._edges, self._edges[1:], strict=False)
        )
        fields, reason, duty = screened.fields, screened.reason, Usual(*each_row(usual).T)
        if spoilt.any():
            fields = np.where(each_row(spoilt) > 0, np.nan, fields)
            blank = np.isnan(np.fmax(fields[:, 0], fields[:, 1]) + fields[:, layout.lost.stop - 1]) | np.isnan(
                fields[:, layout.design]
            ).all(axis=1)
            reason[(reason == Reason.USED) & blank & (each_row(spoilt.sum(axis=1)) > 0)] = Reason.SENSOR_FAULT
        # Many meters read a little above zero at rest, and the pressure that a shut valve holds is no friction.
        resting = np.abs(samples.flow) < tuning.REST_FLOW * duty.flow
        reason[resting & np.isin(reason, (Reason.USED, Reason.SURGE, Reason.SPIKE, Reason.TRANSITIONAL))] = (
            Reason.NO_FLOW
        )
        reason[(reason == Reason.USED) & (np.abs(samples.flow) < tuning.TRICKLE * duty.flow)] = Reason.LOSS_TOO_SMALL
        totals = np.zeros((3, len(samples)))
        if yardstick.any():
            features = layout.features_of(fields, duty, each_row(weight)[:, 0], each_row(mismatch))
            features[np.isnan(features)] = 0
            # One at a time, so that no batch changes a bit.
            for column in np.flatnonzero(yardstick.any(axis=0)).tolist():
                total, feature = divmod(column, layout.features)
                totals[total] += each_row(yardstick[:, column]) * features[:, feature]
        rise = (fields[:, layout.lost.stop - 1] - totals[2]) / totals[1] - 1
        imbalance = fields[:, Field.FLOW_IN] - fields[:, Field.FLOW_OUT] - totals[0]
        return (
            reason,
            np.where((reason == Reason.USED) & np.isfinite(rise), rise, np.nan),
            np.where(np.isfinite(imbalance) & (reason != Reason.SURGE), imbalance, np.nan),
        )
