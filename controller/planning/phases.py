"""Which day phase each slot falls in."""

import numpy as np

from controller.config import Config
from controller.control.states import DayPhase, day_phase
from controller.localtime import local_hour_s, local_midnights_s
from controller.planning.estimates import PriceTable
from controller.planning.tariff import slot_prices
from controller.series import Floats


def day_phases(config: Config, table: PriceTable, edges_s: Floats, prices: Floats) -> list[DayPhase]:
    zone = config.site.zone
    midnights_s = local_midnights_s(edges_s[0], edges_s[-1], zone)
    day_means = slot_prices(config, table.spot_eur_mwh, midnights_s, table.site).import_per_kwh.tolist()
    night_hour = config.strategy.day_phase.night_from_hour
    nights_s = [local_hour_s(midnight_s, zone, night_hour) for midnight_s in midnights_s[:-1]]
    days = np.searchsorted(midnights_s, edges_s[:-1], side="right") - 1
    return [
        day_phase(start_s < nights_s[day], price, day_means[day])
        for start_s, price, day in zip(edges_s[:-1].tolist(), prices.tolist(), days.tolist(), strict=True)
    ]
