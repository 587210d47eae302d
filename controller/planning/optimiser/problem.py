"""The outlook as the optimiser sees it: what the battery may do in each slot, and at what price."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.control.directive import PV_OFF
from controller.planning.history import Powers
from controller.planning.levels import Levels
from controller.planning.outlook import HORIZON_QUARTERS, Outlook, PowerBounds
from controller.planning.peaks import ImportCaps, import_caps
from controller.series import Floats
from controller.units import HOUR_S

FEWEST_STEPS, MOST_STEPS = 24, 48
IMMINENT_S = 2 * HOUR_S


@dataclass(frozen=True)
class Problem:
    """Arrays run over slots."""

    outlook: Outlook
    levels: Levels
    step_kwh: float  # stored between two levels
    net_w: Floats  # a row for each scenario
    mean_net_w: Floats
    most: PowerBounds
    caps: ImportCaps
    import_price: Floats
    export_price: Floats
    curtail_above_w: Floats
    can_buy: NDArray[np.bool_]  # to charge the battery
    can_sell: NDArray[np.bool_]  # from the battery
    # Trading with the grid runs at full power.
    buying_efficiency: float
    selling_efficiency: float


def level_steps(outlook: Outlook) -> int:
    """Enough that a slot at full power crosses a level."""
    limits = outlook.limits
    window_wh = 10 * (limits.soc_max_pct - outlook.floor_pct) * limits.capacity_kwh
    slot_h = 1 / 4 if len(outlook.hours) == HORIZON_QUARTERS else 1 / 12
    slot_wh = max(min(limits.max_charge_w, limits.max_discharge_w), 1.0) * slot_h
    return min(max(math.ceil(window_wh / slot_wh), FEWEST_STEPS), MOST_STEPS)


def problem_of(outlook: Outlook, levels: Levels) -> Problem:
    limits, battery, settings = outlook.limits, outlook.battery, outlook.config.strategy.lifetime
    (powers, weights), (import_price, export_price) = outlook.forecast, outlook.prices
    # A later slot's price will be out in time. One that is still a guess when its turn comes is no offer.
    is_later = outlook.edges_s[:-1] >= max(outlook.edges_s[0] + IMMINENT_S, outlook.due_s)
    can_buy, can_sell = outlook.price_table.is_firm[:, outlook.horizon] | is_later

    caps = import_caps(outlook)
    risks_a_peak = (outlook.peak_rates > 0) & (caps.paid_w == math.inf)

    curtail_above_w = np.full(len(import_price), math.inf)
    if limits.can_curtail:
        curtail_above_w[export_price < 0] = 0.0
    if limits.can_turn_pv_off:
        grid_can_carry = (powers.load_w.max(axis=0) <= caps.cap_w) & ~risks_a_peak
        curtail_above_w[(import_price < 0) & (export_price <= 0) & can_buy & grid_can_carry] = PV_OFF
        powers = Powers(powers.load_w, powers.generation_w * (curtail_above_w != PV_OFF))
    curtails = curtail_above_w <= 0

    may_buy = settings.grid_charging and limits.can_grid_charge
    may_sell = settings.battery_export and limits.can_export and limits.export_limit_w > 0
    net_w = powers.net_w + battery.standby_w  # sooner or later, standby is bought like any load
    return Problem(
        outlook=outlook,
        levels=levels,
        step_kwh=float(levels.soc_pct[1] - levels.soc_pct[0]) / 100 * limits.capacity_kwh,
        net_w=net_w,
        mean_net_w=weights @ net_w,
        most=outlook.power_bounds(powers),
        caps=caps,
        import_price=import_price,
        export_price=np.where(curtails, 0.0, export_price),
        curtail_above_w=curtail_above_w,
        can_buy=can_buy & (outlook.max_charge_w > 0) & ~risks_a_peak & may_buy,
        can_sell=can_sell & ~curtails & may_sell,
        buying_efficiency=float(battery.charge_efficiency(limits.max_charge_w)),
        selling_efficiency=float(battery.discharge_efficiency(limits.max_discharge_w)),
    )
