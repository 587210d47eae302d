"""A PV forecast service with realistic error, made from what the panels will really give."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from controller.series import SAME_INSTANT_S, Floats, Series
from controller.units import DAY_S, HOUR_S

ISSUED_EVERY_S, REACH_S = 6 * HOUR_S, 3 * DAY_S
CLOUD_KERNEL = (0.25, 0.5, 0.25)  # no service knows in which hour a cloud will pass
CLEAR_WITHIN_DAYS = 7
ERROR_LASTS_H = 8.0
# The error against that of a day ahead, by hours ahead.
LEAD_H, LEAD_ERROR = (0, 24, 72), (0.8, 1.0, 1.5)


class PvForecastService:
    """Hourly means, blurred in time, with an error that lasts for hours and grows with the lead time.

    `error_pct` is its standard deviation a day ahead, as a share of a clear day's power at that hour.
    """

    def __init__(self, true_pv_w: Series, error_pct: float, seed: int) -> None:
        days = np.arange(true_pv_w.start_s // DAY_S, true_pv_w.end_s // DAY_S + 2)
        self._edges_s = np.arange(days[0] * DAY_S, days[-1] * DAY_S + 1, HOUR_S, dtype=np.float64)
        true_w = true_pv_w.means(self._edges_s)
        by_day_w = np.pad(np.nan_to_num(true_w).reshape(-1, 24), ((CLEAR_WITHIN_DAYS,) * 2, (0, 0)))
        self._clear_w = sliding_window_view(by_day_w, 2 * CLEAR_WITHIN_DAYS + 1, axis=0).max(axis=2).ravel()
        seen_w, could_w = (
            np.convolve(w, CLOUD_KERNEL, "same") for w in (np.nan_to_num(true_w), self._clear_w)
        )
        self._clearness = np.where(np.isnan(true_w), np.nan, seen_w / np.maximum(could_w, 1e-9))
        self._error = (
            error_pct / 100 * _lasting(np.random.default_rng(seed).standard_normal(len(true_w)).tolist())
        )
        self.next_issue_s = -np.inf

    def news(self, time_s: float) -> Series | None:
        """The forecast of the coming days if a new one is out. The first also covers the days before."""
        if time_s + SAME_INSTANT_S < self.next_issue_s:
            return None
        from_s = time_s if np.isfinite(self.next_issue_s) else -np.inf
        self.next_issue_s = ((time_s + SAME_INSTANT_S) // ISSUED_EVERY_S + 1) * ISSUED_EVERY_S
        first, end = self._edges_s[:-1].searchsorted((from_s, time_s + REACH_S))
        lead_h = (self._edges_s[first:end] - time_s) / HOUR_S
        clearness = self._clearness[first:end] + self._error[first:end] * np.interp(
            lead_h, LEAD_H, LEAD_ERROR
        )
        told_w = self._clear_w[first:end] * clearness.clip(0, 1)
        return Series(self._edges_s[first : end + 1], told_w) if end > first else None


def _lasting(shocks: Sequence[float]) -> Floats:
    """A first-order autoregressive series by the hour, with a variance of 1."""
    kept = float(np.exp(-1 / ERROR_LASTS_H))
    values = [shocks[0]]
    for shock in shocks[1:]:
        values.append(kept * values[-1] + (1 - kept**2) ** 0.5 * shock)
    return np.array(values)
