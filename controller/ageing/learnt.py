"""The battery as its readings show it: usable capacity, efficiency by power, standby draw and taper.

For a power P at the terminals, positive when discharging, the cells give

    P + standby + linear * |P| + square * P^2

and the SoC falls by that energy over the capacity. This is linear in the unknowns, so least squares finds
them, with the configured battery as a weak prior.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from controller.ageing.balance import BOW, DROP_PCT, GROSS_KWH, HOURS, NET_KWH, SQUARES_KW2_H, EnergyBalance
from controller.ageing.taper import TaperRecord, tapered
from controller.config.site import Battery
from controller.series import Floats

FEWEST_STRETCHES = 15
LEAST_SCATTER_PCT = 0.1
# How far a battery may be from its settings, as standard deviations.
LINEAR_SPREAD = 0.05
SQUARE_SPREAD = 0.03  # the share that is lost at full power
STANDBY_SPREAD = 0.02  # of full power
BOW_SPREAD = 0.05
# Standard errors up to which a figure counts as known.
CAPACITY_ERROR = 0.05
EFFICIENCY_ERROR = 0.01  # one way, at half power
# No battery does better through its inverter, so the power must be measured on the DC side.
BEST_AC_ROUND_TRIP = 0.96
WORST_ROUND_TRIP = 0.5
# A measured capacity outside these shares of the configured one is a fault of the readings or the settings.
LEAST_CAPACITY, MOST_CAPACITY = 0.3, 1.5


@dataclass(frozen=True)
class LearntBattery:
    """Always usable: what has not been learnt yet is as configured. Powers are at the terminals."""

    rated_w: float
    charge_loss: float  # shares of the power
    discharge_loss: float
    square_loss_per_w: float = 0.0
    standby_w: float = 0.0  # drawn from the cells, whatever the power
    is_measured: bool = False  # whether the four losses above are
    capacity_kwh: float | None = None  # in the cells, over 100 points of the BMS's SoC
    capacity_error_kwh: float = math.nan
    taper_soc_pct: tuple[float, ...] = ()
    taper_w: tuple[float, ...] = ()

    def charge_efficiency(self, power_w: ArrayLike) -> Floats:
        """The share of this charging power that is stored, standby apart."""
        return np.asarray(1 - self.charge_loss - self.square_loss_per_w * np.abs(power_w))

    def discharge_efficiency(self, power_w: ArrayLike) -> Floats:
        """This discharging power over what the cells give for it, standby apart."""
        return np.asarray(1 / (1 + self.discharge_loss + self.square_loss_per_w * np.abs(power_w)))

    def round_trip_efficiency(self, power_w: float) -> float:
        return float(self.charge_efficiency(power_w) * self.discharge_efficiency(power_w))

    def max_charge_w(self, soc_pct: Floats | float) -> Floats:
        """The most that the battery takes at this SoC; infinite below the taper."""
        if not self.taper_w:
            return np.full(np.shape(soc_pct), math.inf)
        return np.asarray(np.interp(soc_pct, self.taper_soc_pct, self.taper_w, left=math.inf))

    @property
    def is_dc_side(self) -> bool:
        """Whether the measured losses are too small to include an inverter's."""
        return self.is_measured and self.round_trip_efficiency(self.rated_w / 2) > BEST_AC_ROUND_TRIP


def as_configured(battery: Battery) -> LearntBattery:
    one_way = math.sqrt(battery.round_trip_efficiency)
    rated_w = 1000 * max(battery.max_charge_kw, battery.max_discharge_kw, 1e-3)
    return LearntBattery(rated_w, 1 - one_way, 1 / one_way - 1)


def for_planning(learnt: LearntBattery, battery: Battery) -> LearntBattery:
    """What is safe to plan with. A plan pays the inverter's losses too, even where they were not measured."""
    given = as_configured(battery)
    share = (learnt.capacity_kwh or battery.capacity_kwh) / battery.capacity_kwh
    if not LEAST_CAPACITY < share < MOST_CAPACITY:
        return given
    if not learnt.is_dc_side:
        return learnt
    return replace(
        learnt, charge_loss=given.charge_loss, discharge_loss=given.discharge_loss, square_loss_per_w=0.0
    )


def learn(battery: Battery, balance: EnergyBalance, taper: TaperRecord) -> LearntBattery:
    soc_pct, most_w = tapered(taper)
    learnt = replace(
        as_configured(battery), taper_soc_pct=tuple(soc_pct.tolist()), taper_w=tuple(most_w.tolist())
    )
    if balance.stretches < FEWEST_STRETCHES:
        return learnt
    fit, covariance = _least_squares(battery, learnt, balance, SQUARE_SPREAD)
    if fit[SQUARES_KW2_H] < 0:  # no battery gains efficiency from high power, once standby is set apart
        fit, covariance = _least_squares(battery, learnt, balance, SQUARE_SPREAD / 1000)
    pct_kwh, error = float(fit[NET_KWH]), math.sqrt(covariance[NET_KWH, NET_KWH])
    if not error < CAPACITY_ERROR * pct_kwh:
        return learnt
    learnt = replace(learnt, capacity_kwh=100 / pct_kwh, capacity_error_kwh=100 * error / pct_kwh**2)

    half_power = np.zeros(len(fit))
    half_power[[GROSS_KWH, SQUARES_KW2_H]] = 1, learnt.rated_w / 2000
    linear = max(float(fit[GROSS_KWH]) / pct_kwh, 0.0)
    measured = replace(
        learnt,
        charge_loss=linear,
        discharge_loss=linear,
        square_loss_per_w=max(float(fit[SQUARES_KW2_H]) / pct_kwh / 1000, 0.0),
        standby_w=max(1000 * float(fit[HOURS]) / pct_kwh, 0.0),
        is_measured=True,
    )
    is_known = math.sqrt(half_power @ covariance @ half_power) < EFFICIENCY_ERROR * pct_kwh
    return (
        measured if is_known and measured.round_trip_efficiency(learnt.rated_w) > WORST_ROUND_TRIP else learnt
    )


def _least_squares(
    battery: Battery, given: LearntBattery, balance: EnergyBalance, square_spread: float
) -> tuple[Floats, Floats]:
    """The points of SoC that a unit of each term takes, and their covariance."""
    products, rated_kw = balance.products, given.rated_w / 1000
    among, with_drop = products[:DROP_PCT, :DROP_PCT], products[:DROP_PCT, DROP_PCT]
    # The scale comes from the readings, since a log may be of a battery that nobody has described.
    scale = abs(with_drop[NET_KWH]) / max(among[NET_KWH, NET_KWH], 1e-9) or 100 / battery.capacity_kwh
    prior, spread = np.zeros(DROP_PCT), np.zeros(DROP_PCT)
    prior[NET_KWH], spread[NET_KWH] = scale, scale
    prior[GROSS_KWH], spread[GROSS_KWH] = scale * given.charge_loss, scale * LINEAR_SPREAD
    spread[HOURS], spread[SQUARES_KW2_H] = scale * STANDBY_SPREAD * rated_kw, scale * square_spread / rated_kw
    spread[BOW] = BOW_SPREAD
    variance = 0.5**2  # of a stretch's drop: a first guess, then its scatter about the fit
    for _ in range(3):
        precision = spread[:, None] * among * spread / variance + np.eye(DROP_PCT)
        covariance = spread[:, None] * np.linalg.inv(precision) * spread
        fit = prior + covariance @ (with_drop - among @ prior) / variance
        unexplained = products[DROP_PCT, DROP_PCT] - 2 * fit @ with_drop + fit @ among @ fit
        variance = max(unexplained / (balance.weight - DROP_PCT), LEAST_SCATTER_PCT**2)
    return fit, covariance
