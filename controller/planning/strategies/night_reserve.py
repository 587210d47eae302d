"""Stores no more than the coming nights need, so that the battery rests lower (Angenendt et al., 2016)."""

import numpy as np

from controller.config import Config
from controller.control.directive import Directive
from controller.planning.clock import wall_clock
from controller.planning.outlook import HORIZON_QUARTERS, Outlook
from controller.planning.plan import Plan
from controller.series import Floats
from controller.units import HOUR_S

SHORTEST_NIGHT_QUARTERS = 20  # a dip of under five hours is no night
NORTHERN_SUMMER, SOUTHERN_SUMMER = (4, 5, 6, 7, 8, 9), (10, 11, 12, 1, 2, 3)


class NightReserve:
    replan_s = 3 * HOUR_S
    is_instant = True

    def __init__(self, config: Config) -> None:
        self._settings = settings = config.strategy.night_reserve
        summer = SOUTHERN_SUMMER if (config.site.latitude_deg or 0) < 0 else NORTHERN_SUMMER
        self._months = (settings.summer_months or summer) if settings.summer_only else range(1, 13)

    def plan(self, outlook: Outlook) -> Plan:
        settings, limits = self._settings, outlook.limits
        ceiling = Directive(store_surplus_below_pct=settings.ceiling_pct)
        reason = (
            f"Store surplus up to {min(settings.ceiling_pct, limits.soc_max_pct):.0f} % and serve the load"
        )
        directives, reasons = [ceiling] * outlook.slots, [reason] * outlook.slots
        months = wall_clock(outlook.edges_s[: outlook.slots], outlook.config.site.zone).month
        in_season = np.isin(months, self._months)
        if settings.nights == 0 or not in_season.any():
            return Plan(outlook, directives, reasons)

        net_w = outlook.forecaster.forecast(HORIZON_QUARTERS + 96 * (settings.nights + 1)).mean.net_w
        net_w = np.clip(net_w, -limits.max_charge_w, limits.max_discharge_w)
        efficiency = limits.one_way_efficiency
        drawn_pct = np.where(net_w > 0, net_w / efficiency, net_w * efficiency) / (40 * limits.capacity_kwh)
        nights, first = _nights(net_w), 0
        ahead = "the night needs" if settings.nights == 1 else f"{settings.nights} nights need"
        for index, (dusk, dawn) in enumerate(nights):
            last_dawn = nights[min(index + settings.nights, len(nights)) - 1][1]
            need_pct = float(np.cumsum(drawn_pct[dusk:last_dawn]).max())
            top_pct = min(outlook.floor_pct + need_pct + settings.offset_pct, settings.ceiling_pct)
            directive = Directive(store_surplus_below_pct=top_pct)
            reason = (
                f"Store surplus up to {top_pct:.0f} %: {ahead} {need_pct * limits.capacity_kwh / 100:.1f} kWh"
            )
            # In a night the next one counts, in case the sun comes early.
            last = dusk if index + 1 < len(nights) else dawn
            for slot in range(*outlook.quarters[: outlook.slots].searchsorted((first, last))):
                if in_season[slot]:
                    directives[slot], reasons[slot] = directive, reason
            first = dusk
        return Plan(outlook, directives, reasons)


def _nights(net_w: Floats) -> list[tuple[int, int]]:
    """The first quarter-hour of each long stretch of deficit, and the first after it."""
    turns = np.flatnonzero(np.diff(net_w > 0, prepend=False, append=False)).tolist()
    stretches = zip(turns[::2], turns[1::2], strict=True)
    return [(dusk, dawn) for dusk, dawn in stretches if dawn - dusk >= SHORTEST_NIGHT_QUARTERS]
