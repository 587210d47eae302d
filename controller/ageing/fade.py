"""The fade so far, by the laws and the measured trend together, and how far it may be out."""

import math
from typing import NamedTuple

import numpy as np

from controller.ageing.law import Doses, Law, total_fade_pct
from controller.ageing.models.model import Range
from controller.ageing.trend import Trend
from controller.series import Floats

MOST_FADE_PCT = 99.0
# A model made for one cell is this far off for others. A blend has its spread, and needs less on top.
ONE_LAW_PACE, BLEND_PACE = Range(0.4, 2.5), Range(0.7, 1.4)
FEWEST_MONTHS = 3
LEAST_PACE = 0.05
# A measured range is two standard errors each way, with this share of the fade for what no scatter shows.
SYSTEMATIC_SHARE = 0.15
UNSEEN_SHARE = 0.7  # and of the fade before the first measurement, which only the laws know
# Weights of an echo: up to the first it is ruled out, and up to the second health counts as measured.
NO_ECHO, UNLIKELY_ECHO = 0.1, 0.25


class FadeEstimate(NamedTuple):
    pct: float
    range_pct: Range
    is_measured: bool
    # For each member of the law.
    weights: Floats
    members_pct: Floats
    unmeasured_pct: Floats

    def paces(self, law: Law) -> Floats:
        """Each member's fade over what its law alone gives, leaving out what was known at the start."""
        by_law_pct = self.unmeasured_pct - law.known_fade_pct
        paces = (self.members_pct - law.known_fade_pct) / np.maximum(by_law_pct, 1e-9)
        return np.where(by_law_pct > 1e-9, np.maximum(paces, LEAST_PACE), 1.0)

    def for_life(self, law: Law) -> tuple[Floats, Floats]:
        """Weights and paces. Slow fade says nothing of the electronics, so the system's life stays in."""
        weights, paces = self.weights.copy(), self.paces(law)
        if law.is_system(law.members[-1]):
            paces[-1] = max(paces[-1], 1.0)
            if weights[-1] < 1 / law.size:
                weights *= (1 - 1 / law.size) / (1 - weights[-1])
                weights[-1] = 1 / law.size
        return weights, paces


def unmeasured_pace(law: Law) -> Range:
    return ONE_LAW_PACE if law.size == 1 else BLEND_PACE


def estimate_fade(law: Law, doses: list[Doses], years: float, trend: Trend | None) -> FadeEstimate:
    """After so many years of watching, in which the members took these doses."""
    by_law = [total_fade_pct(member, *each) for member, each in zip(law.members, doses, strict=True)]
    laws_pct, even = np.array(by_law), np.full(law.size, 1 / law.size)
    known_pct, pace = law.known_fade_pct, unmeasured_pace(law)
    low_pct = known_pct + pace.low * (min(by_law) - known_pct)
    high_pct = known_pct + pace.high * (max(by_law) - known_pct)
    if trend is None or trend.months < FEWEST_MONTHS:
        return _bounded(
            FadeEstimate(sum(by_law) / law.size, Range(low_pct, high_pct), False, even, laws_pct, laws_pct)
        )

    fit, echo = trend.at(years, laws_pct), trend.echo_weight
    weights = np.bincount(trend.places, fit.weights, law.size) + echo * even
    members_pct = np.bincount(trend.places, fit.weights * fit.fades_pct, law.size) + echo * even * laws_pct
    fade_pct = float(members_pct.sum())
    members_pct = np.where(weights > 1e-12, members_pct / np.maximum(weights, 1e-12), fade_pct)
    variance = fit.weights @ (fit.errors_pct**2 + (fit.fades_pct - fade_pct) ** 2)
    error_pct = math.hypot(
        2 * math.sqrt(variance), SYSTEMATIC_SHARE * (fade_pct - known_pct), UNSEEN_SHARE * trend.unseen_pct
    )
    range_pct = Range(max(fade_pct - error_pct, known_pct), fade_pct + error_pct)
    if echo > NO_ECHO:
        range_pct = Range(min(range_pct.low, low_pct), max(range_pct.high, high_pct))
    return _bounded(FadeEstimate(fade_pct, range_pct, echo < UNLIKELY_ECHO, weights, members_pct, laws_pct))


def _bounded(fade: FadeEstimate) -> FadeEstimate:
    low_pct, pct, high_pct = sorted(
        min(max(each, 0.0), MOST_FADE_PCT) for each in (fade.pct, *fade.range_pct)
    )
    return fade._replace(pct=pct, range_pct=Range(low_pct, high_pct))
