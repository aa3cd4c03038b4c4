"""Learn what line pack, inertia, damping and a wrong clock add to each signal, and what is left after that."""

import math
from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from pipetwin_core.common.arrays import Booleans, Floats
from pipetwin_core.detect import tuning
from pipetwin_core.detect.forward.instruments import Instruments
from pipetwin_core.detect.forward.layout import BALANCE, LOSS, REST, Usual
from pipetwin_core.detect.forward.transients import FITTED_LAGS, LAGS, SERIES, Response
from pipetwin_core.detect.infer.fit import solve
from pipetwin_core.detect.stream.runs import middle
from pipetwin_core.detect.stream.watch import Seen

_TERMS = FITTED_LAGS * SERIES
_SERIES, _LAG = np.tile(np.arange(SERIES), FITTED_LAGS), np.repeat(LAGS[:FITTED_LAGS], SERIES)
_FITTED_OR_NOT = np.array([[True], [False]])
_WIDTH = np.repeat(np.diff(LAGS)[:FITTED_LAGS], SERIES)


class Transients(Struct):
    """Each has an entry for each signal along its first axis. Saved, so a new field needs a default."""

    terms: Floats
    left: Floats  # fitted or not × lags: the variance that is left, over the first guess at it
    sums: Floats  # the normal equations, with the signal itself as the last term; empty until the line has been jolted
    blocks: Floats

    @classmethod
    def unknown(cls, signals: int) -> "Transients":
        return cls(np.zeros((signals, _TERMS)), np.ones((signals, 2, len(LAGS) - 1)), np.empty(0), np.zeros(signals))

    def response(self, instruments: Instruments, usual: Usual, accuracy: Floats, pace: float) -> Response:
        left = self.left * _first_guess(instruments, usual, accuracy, pace)[:, None, :] * tuning.TRANSIENT_MARGIN
        # However well the blocks of a ramp repeat, their loss is no friction.
        ramp = (tuning.RAMP_ERROR * usual.loss / accuracy[LOSS:]) ** 2 * min(instruments.ringing / pace, 1)
        left[LOSS:, :, 0] = np.maximum(left[LOSS:, :, 0], ramp[:, None])
        return Response(self.terms[None], left[None, :, 0], left[None, :, 1])

    def learn(
        self,
        instruments: Instruments,
        usual: Usual,
        accuracy: Floats,
        pace: float,
        seen: Seen,
        rows: slice,
        white: Floats,
    ) -> None:
        chosen = (seen.unrest.rows >= rows.start) & (seen.unrest.rows < rows.stop)
        if not chosen.any():
            return
        at, squares = seen.unrest.rows[chosen], seen.unrest.squares[chosen]
        residual, shrink = seen.residual[at], seen.signals.scale[at] / accuracy
        variance = white**2 + seen.restless[at] / tuning.TRANSIENT_MARGIN
        level = [middle(each[each == each]) for each in seen.residual[rows].T]  # a drift is no transient
        ratio = np.minimum((residual - level) ** 2 / variance, tuning.WINSOR**2)
        valid = residual == residual

        # Each lag answers for its share of a block's variance, and is moved by as much as that block was off.
        left = self.left * _first_guess(instruments, usual, accuracy, pace)[:, None, :]
        weight = np.where(valid, 1 / (variance * shrink**2), 0).T[:, None]
        weight = weight * (seen.fitted[chosen].T[:, None] == _FITTED_OR_NOT)
        count, total = left * (weight @ squares), left * ((weight * np.where(valid, ratio, 0).T[:, None]) @ squares)
        moved = ((total + 0.5) / (count + 0.5)) ** (count / (count + tuning.TRANSIENT_PATIENCE))
        self.left = np.clip(self.left * moved, 1e-5, 1e5)
        self.left[:, 1] = np.where(
            self.terms.any(axis=1, keepdims=True), np.maximum(*self.left.transpose(1, 0, 2)), self.left[:, 0]
        )

        if pace <= tuning.FITTED_PACE:
            changes = seen.unrest.changes[chosen]
            size = np.array([usual.flow, usual.flow, usual.loss, usual.loss])[_SERIES]
            whole = residual * seen.signals.scale[at] + seen.added[chosen]
            # An outlier pulls no harder than a block at the clipping level would.
            error = np.sqrt(np.maximum(variance, residual**2 / tuning.WINSOR**2)) * seen.signals.scale[at]
            # Once the line is calm again the changes are noise, and that same noise is in the signal.
            moving = valid & (
                (squares[:, :1] > 0) | (variance + (seen.added[chosen] / seen.signals.scale[at]) ** 2 > 2 * white**2)
            )
            for signal in np.flatnonzero(moving.any(axis=0)).tolist():
                if signal != REST:
                    own = moving[:, signal]
                    level = seen.signals.scale[at, signal][own] * tuning.LEVEL_DOUBT
                    self._refit(
                        instruments,
                        signal,
                        pace,
                        size,
                        changes[own],
                        np.array([whole[own, signal], level]).T,
                        error[own, signal],
                    )

    def _refit(
        self,
        instruments: Instruments,
        signal: int,
        pace: float,
        size: Floats,
        changes: Floats,
        whole: Floats,
        error: Floats,
    ) -> None:
        # The loss has a memory only as long as a wave takes, or the outlet trails. More terms would learn short runs by
        # heart.
        memory = instruments.shortest_step * 2 + 2 * abs(self.outlet_lag(pace) or 0)
        choices = _choices(instruments, signal) & (
            _LAG * pace <= min(tuning.FITTED_SECONDS, memory if signal else math.inf)
        )
        table = np.column_stack([np.where(choices.any(axis=0), changes, 0), whole]) / error[:, None]
        table = table[np.isfinite(table).all(axis=1)]
        if not self.sums.size:
            self.sums = np.zeros((len(self.terms), _TERMS + 1, _TERMS + 1))
        kept = min(tuning.TRANSIENT_MEMORY / max(self.blocks[signal], 1), 1)
        # Where every run is short, the changes add up to the flow itself. So the level is left free, and fouling is not
        # learned.
        found_sums, level = table[:, :-1].T @ table[:, :-1], table[:, -1] @ table[:, :-1]
        found_sums -= np.outer(level, level) / (table[:, -1] @ table[:, -1] + 1)
        sums = self.sums[signal] = kept * self.sums[signal] + found_sums
        self.blocks[signal] = kept * self.blocks[signal] + len(table)
        spread = (
            tuning.UNKNOWN_TRANSIENT
            * (size[0] if signal == BALANCE else 2 * size[2])
            / size
            * choices
            * np.exp(-_LAG * pace / (tuning.FITTED_SECONDS / 2))
        )
        found = solve(sums[:-1, :-1], sums[-1, :-1], sums[-1, -1], 0 * spread, spread)
        # The first choice is no terms at all, which holds until the others are plainly better.
        odds = (found.chance - found.chance[0]) / max(found.misfit.min() / max(self.blocks[signal], 1), 1)
        self.terms[signal] = found.weights[odds.argmax()] if odds.max() > tuning.TRANSIENT_ODDS else 0.0

    def storage(self, pace: float) -> Floats:
        """m³ that seem to stay in the line when each flow or pressure rises by one unit."""
        return np.asarray(np.bincount(_SERIES, self.terms[BALANCE] * _WIDTH) * pace)

    def outlet_lag(self, pace: float, slopes: Sequence[float] = (0, 0)) -> float | None:
        """Seconds by which the outlet meter trails the inlet's: the imbalance for each unit of the flow's slope.

        Where a pump is only on or off, the fit may give it to the pressures, which follow the flow by `slopes`.
        """
        if not self.terms[BALANCE].any() or self.blocks[BALANCE] <= tuning.LAG_KNOWN:
            return None
        return float(self.storage(pace) @ [1, 1, *slopes])


def _choices(instruments: Instruments, signal: int) -> Booleans:
    """Sets of terms. None holds both ends of the signal itself, or a step in it would explain itself away."""
    fitted = np.array([each is not None for each in (*instruments.meters, *instruments.ends)])
    sets = [[0, 0, 0, 0], [1, 0, 1, 1], [0, 1, 1, 1]] if signal == BALANCE else [[0, 0, 0, 0], [1, 1, 0, 1]]
    return np.asarray((np.array(sets, dtype=bool) & fitted)[:, _SERIES])


def _first_guess(instruments: Instruments, usual: Usual, accuracy: Floats, pace: float) -> Floats:
    """Signals × lags: the variance that a change of the whole usual flow leaves, in accuracies."""
    size = np.full(len(accuracy), usual.loss)
    # Joukowsky: stopping the flow raises ρ a v, which on a short line is many times its loss.
    size[LOSS:] += instruments.density * tuning.SLOWEST_WAVE * usual.flow / instruments.area / 4
    size[BALANCE] = usual.flow
    # A change that is first seen in a block may have come at any time since the block before.
    fading = np.maximum(
        np.exp(-2 * LAGS[:-1] * pace / instruments.ringing), tuning.SLOWEST_FADING ** np.arange(len(LAGS) - 1)
    ) * min(instruments.ringing / pace, 1)
    # And one that is spread over many short blocks is no smaller for that.
    return np.asarray((tuning.UNKNOWN_TRANSIENT * size / accuracy)[:, None] ** 2 * fading * max(tuning.BLOCK / pace, 1))
