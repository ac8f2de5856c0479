"""What stored energy is worth in the coming steps, by dynamic programming on one store.

A step's cost is convex in the store's power: a few *tiers*, each dearer than the one before. If stored energy is worth
λ, the store charges in the tiers that cost less than that, and discharges in those that cost more. That gives its gain
in the step, and so, backwards from the horizon's end, the level at which a further MWh is worth just λ:

    level[t − 1](λ) = clip(level[t](λ) − gain[t](λ), floor[t − 1], 0)

This is exact for one scenario. The controller goes by the mean worth over all of them.
"""

from dataclasses import dataclass

import numpy as np

#: The worth is found at so many values, and its mean at so many levels. More earn little, and take longer.
_N_WORTHS, _N_LEVELS = 24, 64
#: Worths within this share of each other are equal. The store then rather stays full.
_TIE = 1e-9


@dataclass(frozen=True)
class Lump:
    """Some stores as one."""

    step_hours: float
    efficiency_in: float
    efficiency_out: float
    op_cost_per_mwh: float

    def thresholds(self, prices: np.ndarray) -> np.ndarray:
        """From [step, tier] to [step, 2 × tier]: the worth above which it charges, and below which it discharges."""
        return np.hstack([prices / self.efficiency_in, (prices - self.op_cost_per_mwh) * self.efficiency_out])

    def levels_to_reach(
        self,
        edges_mw: np.ndarray,
        prices: np.ndarray,
        floor_mwh: np.ndarray,
        last_price: float,
        present_prices: np.ndarray,
    ) -> np.ndarray:
        """For the first steps, [step, 2 × tier]: the level that it charges up to in each tier, then discharges to.

        Args:
            edges_mw: [step, scenario, tier + 1]: the store's power where each tier begins, and the last ends.
            prices: [step, tier]
            floor_mwh: [step, scenario]
            last_price: What the energy that is left at the end is sold for.
            present_prices: Those of the first steps, [step, tier], for any tiers.
        """
        thresholds, last_worth = self.thresholds(prices), float(self.thresholds(np.array([[last_price]]))[0, 1])
        worths = _spread(np.append(thresholds, last_worth))
        between, n_tiers = (worths[1:] + worths[:-1]) / 2, prices.shape[1]
        charged = np.diff(np.maximum(edges_mw, 0)) * self.efficiency_in
        spent = np.diff(np.minimum(edges_mw, 0)) / self.efficiency_out
        is_cheap = (thresholds[:, :, None] < between) - (np.arange(2 * n_tiers) >= n_tiers)[:, None] * 1.0
        gains = np.concatenate([charged, spent], axis=2) @ is_cheap * self.step_hours

        floors, levels = floor_mwh[:, :, None], np.empty(gains.shape)
        levels[-1] = floors[-1] * (between > last_worth)
        for step in range(len(gains) - 1, 0, -1):
            np.minimum(np.maximum(levels[step] - gains[step], floors[step - 1]), 0, out=levels[step - 1])

        # The mean worth at a level is the sum of all the rises in worth whose own level lies above it.
        n_steps = len(present_prices)
        depth = float(-floor_mwh[:n_steps].min()) or 1.0
        place = np.rint(np.minimum(-levels[:n_steps] / depth, 1) * _N_LEVELS).astype(int)
        place += (_N_LEVELS + 1) * np.arange(n_steps)[:, None, None]
        rises = np.broadcast_to(np.diff(worths) / floor_mwh.shape[1], place.shape)
        by_level = np.bincount(place.ravel(), rises.ravel(), n_steps * (_N_LEVELS + 1)).reshape(n_steps, -1)
        mean = worths[0] + by_level.cumsum(axis=1)[:, :-1]
        wanted = self.thresholds(present_prices)
        return -depth / _N_LEVELS * (mean[:, None] < (wanted - _TIE * abs(wanted))[:, :, None]).sum(axis=2)


def _spread(values: np.ndarray) -> np.ndarray:
    """Some of the different values, in order. Those that stand apart from the rest are always among them."""
    values = np.unique(values)
    if len(values) <= _N_WORTHS:
        return values
    apart = np.argsort(np.diff(values))[-_N_WORTHS // 4 :]
    even = np.linspace(0, len(values) - 1, _N_WORTHS * 2 // 3).astype(int)
    return values[np.unique(np.r_[apart, apart + 1, even])]
