"""How well each suspect explains the readings, on top of each account of what already stands. Pure arithmetic."""

from typing import NamedTuple

import numpy as np

from pipetwin_core.common.arrays import Floats
from pipetwin_core.detect.infer.fit import fit, log_above


class Accounts(NamedTuple):
    """Accounts × terms. Each account holds that `lean` · (weights − mean) is not negative."""

    mean: Floats
    spread: Floats
    lean: Floats


class Bounds(NamedTuple):
    """For each shape, what is known of its size beforehand; see `Suspect`."""

    mean: Floats
    low: Floats
    high: Floats
    most: Floats
    positive: Floats


class Weighing:
    """The tables are accounts × (1 + shapes), where the first column is for no new fault.

    `columns` (bins × terms), `effects` (bins × shapes) and `values` are divided by each bin's error. A size below
    `least` counts as no fault.
    """

    def __init__(
        self, columns: Floats, values: Floats, accounts: Accounts, effects: Floats, sizes: Bounds, least: Floats
    ) -> None:
        base = fit(columns, values, accounts.mean, accounts.spread)
        cross = columns.T @ effects
        # What the terms take of each shape, and so what is left of it to show.
        taken = base.covariance @ cross
        shown = np.maximum((effects * effects).sum(axis=0) - (cross * taken).sum(axis=1), 1e-12)
        pull = values @ effects - base.weights @ cross
        further = pull - sizes.mean * shown
        spread = np.clip(np.abs(further / shown), sizes.low, sizes.high)
        precision = shown + spread**-2
        size, error = sizes.mean + further / precision, precision**-0.5
        gain = sizes.mean * (pull + further) + further**2 / precision

        none = np.zeros((len(base.misfit), 1))

        def with_none(rest: Floats) -> Floats:
            return np.concatenate([none, rest], axis=1)

        misfit = self.misfit = base.misfit[:, None] - with_none(gain)
        self.size, self.error, self.spread = with_none(size), with_none(error), with_none(spread)
        # Real pipes fit no model well. Unless that is allowed for, each wobble is a decisive new cause.
        self.surplus = max((float(misfit.min()) + 3) / (len(values) + 3), 1.0)
        widen = self.surplus**0.5

        moves = (accounts.lean[:, None, :] @ taken)[:, 0]
        leaning = (accounts.lean * (base.weights - accounts.mean)).sum(axis=1)[:, None] - with_none(moves * size)
        doubt = np.einsum("bi,bij,bj->b", accounts.lean, base.covariance, accounts.lean)[:, None] + with_none(
            (moves * error) ** 2
        )
        leans = np.where(doubt > 0, log_above(leaning / np.sqrt(doubt) / widen) + np.log(2), 0)
        beyond = np.where(sizes.positive > 0, size, np.abs(size))
        bounds = log_above((beyond - least) / error / widen) + log_above((sizes.most - beyond) / error / widen)
        bounds += np.log(1 + sizes.positive) - np.log(precision * spread**2) / 2
        room = (base.chance + base.misfit / 2)[:, None]
        self.odds: Floats = room - misfit / 2 / self.surplus + leans + with_none(bounds)
        self._parts = values, columns, effects, base.weights, taken

    def residual(self, account: int, column: int) -> Floats:
        values, columns, effects, weights, taken = self._parts
        left = values - columns @ weights[account]
        if column:
            left = left - self.size[account, column] * (
                effects[:, column - 1] - columns @ taken[account, :, column - 1]
            )
        return np.asarray(left)
