"""The outlook as the optimiser sees it: SoC levels, what they wear, and what exchange with the grid costs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.ageing.wear import WearPrice
from controller.control.limits import Limits
from controller.planning.peaks import import_cap_w, peak_price_per_kw
from controller.planning.plan import Outlook
from controller.series import Floats

FEWEST_STEPS, MOST_STEPS = 24, 80
OVER_LIMIT_FACTOR = 10.0  # import past the connection's limit costs this many times the highest price
LEAST_WEAR_SHARE = 0.25  # of the mean: the fit can make the top of the window look free
IMMINENT_SLOTS = 8


@dataclass(frozen=True)
class Problem:
    """Energy is in kWh and power in kW. Arrays run over slots, or else over SoC levels."""

    limits: Limits
    levels_pct: Floats
    step_kwh: float  # stored between two levels
    cycle_cost: Floats  # discharging from one level to another costs the difference
    holding_cost_per_h: Floats
    hours: Floats
    net_kw: Floats  # a row for each scenario
    weights: Floats
    import_price: Floats
    export_price: Floats
    curtails: NDArray[np.bool_]
    can_buy: NDArray[np.bool_]  # to charge the battery
    can_sell: NDArray[np.bool_]  # from the battery
    max_charge_kw: Floats
    may_grid_charge: bool
    may_export: bool
    peak_cap_w: float
    import_cap_kw: float
    over_cap_price: float


def problem_of(outlook: Outlook) -> Problem:
    config, limits, forecast = outlook.config, outlook.limits, outlook.forecast
    window_kwh = max(limits.soc_max_pct - outlook.floor_pct, 1e-3) / 100 * limits.capacity_kwh
    # A quarter-hour at full power should cross a level.
    quarter_kwh = max(min(limits.max_charge_w, limits.max_discharge_w), 1.0) / 4000
    steps = min(max(math.ceil(window_kwh / quarter_kwh), FEWEST_STEPS), MOST_STEPS)
    levels_pct = np.linspace(outlook.floor_pct, limits.soc_max_pct, steps + 1)

    import_price, export_price = outlook.prices
    curtails = (export_price < 0) & config.curtailable
    # A later slot's price will be out in time. One that is still a guess when its turn comes is no offer.
    is_firm = np.equal(outlook.known_prices, outlook.prices) | (np.arange(len(curtails)) >= IMMINENT_SLOTS)

    peak_price = peak_price_per_kw(outlook)
    peak_cap_w = import_cap_w(outlook, limits.soc_max_pct) if peak_price else math.inf
    over_limit_price = OVER_LIMIT_FACTOR * float(np.abs(import_price).max())
    holding_cost_per_h = outlook.wear.per_hour_held(levels_pct)
    settings = config.strategy.lifetime
    return Problem(
        limits,
        levels_pct,
        window_kwh / steps,
        cycle_cost(outlook.wear, levels_pct),
        holding_cost_per_h - holding_cost_per_h[0],
        np.diff(np.maximum(outlook.edges_s, outlook.now_s)) / 3600,
        forecast.scenarios.net_w / 1000,
        forecast.weights,
        import_price,
        np.where(curtails, 0.0, export_price),
        curtails,
        is_firm[0] & (outlook.max_charge_w > 0),
        is_firm[1] & ~curtails,
        outlook.max_charge_w / 1000,
        settings.grid_charging and not (peak_price and peak_cap_w == math.inf),
        settings.battery_export and limits.export_limit_w > 0,
        peak_cap_w,
        min(peak_cap_w, limits.import_limit_w) / 1000,
        # A kWh over the cap is taken to raise the month's peak by a kW.
        peak_price if peak_cap_w < limits.import_limit_w else over_limit_price,
    )


def cycle_cost(wear: WearPrice, levels_pct: Floats) -> Floats:
    """A cost for each level whose differences best match, by least squares, the cycles between levels.

    Wear then needs no memory of where a cycle began, and still knows which part of the window is dear.
    """
    rise_pct = levels_pct[:, None] - levels_pct
    cycles = np.sign(rise_pct) * wear.per_cycle(np.abs(rise_pct), (levels_pct[:, None] + levels_pct) / 2)
    per_step = np.diff(cycles.mean(axis=1))
    return np.concatenate(([0.0], np.cumsum(np.maximum(per_step, LEAST_WEAR_SHARE * per_step.mean()))))
