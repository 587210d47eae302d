"""The demand of a fast-charging station by the minute, after Haugen (NTNU, 2020)."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.config import Config
from controller.config.study import ChargingStation
from controller.localtime import local_midnights_s
from controller.series import Floats, Series
from controller.units import DAY_S, HOUR_S
from twin.compiler import compiled
from twin.inputs.source import Chunk, Inputs
from twin.inputs.span import Span
from twin.studies.context import MINUTE_S

CAR_SHARES = (0.054, 0.609, 0.337)
CAR_BATTERY_KWH = np.array([41.0, 33.2, 71.2])
CAR_POWER_KW = np.array([22.0, 50.0, 150.0])
# The source gives none of the following. Arrivals by local hour follow road traffic, busiest at 16:00.
ARRIVAL_WEIGHTS = np.array(
    [2, 1, 1, 1, 1, 2, 4, 7, 9, 10, 11, 13, 14, 15, 17, 19, 20, 18, 15, 12, 9, 7, 5, 3]
)
MEDIAN_DISTANCE_KM = 100.0
DISTANCE_SIGMA = 0.5
KWH_PER_KM = 0.2
LOWEST_ARRIVAL_SHARE = 0.1


def with_station(config: Config, inputs: Inputs) -> Inputs:
    """The inputs with the station's demand added to the load."""
    station = config.study.charging_station
    if station is None:
        return inputs

    def chunks(span: Span) -> Iterator[Chunk]:
        demand = demand_w(station, span.start_s, span.end_s, config.site.zone, config.twin.seed)
        first = 0
        for chunk in inputs.chunks(span):
            last = first + len(chunk.load_w)
            load_w = demand.means(span.edges_s(first, last))
            yield chunk._replace(load_w=chunk.load_w + load_w)
            first = last

    default = inputs.default
    by_minute = Span(default.start_s, MINUTE_S, max(round(default.days * DAY_S / MINUTE_S), 1))
    notes = [*inputs.notes, f"{station.cars_per_day:g} generated cars a day add their charging to the load"]
    return replace(inputs, default=by_minute, generated=True, notes=notes, chunks=chunks)


def demand_w(station: ChargingStation, start_s: float, end_s: float, zone: ZoneInfo, seed: int) -> Series:
    """Each day has its own seed, so a day's cars are the same in every span."""
    midnights_s = local_midnights_s(start_s - DAY_S, end_s, zone)
    days = [_cars(station, midnight_s, seed) for midnight_s in midnights_s[:-1]]
    cars = np.concatenate(days)
    cars = cars[np.argsort(cars[:, 0])]
    cars[:, 0] = (cars[:, 0] - midnights_s[0]) // MINUTE_S
    # A plug of a pair shares its charger with its partner; any other plug is its own partner.
    single_kw = [22.0] * station.chargers_22kw + [50.0] * station.chargers_50kw
    paired = np.arange(2 * station.charger_pairs_150kw)
    plugs_kw = np.array(single_kw + [150.0] * len(paired))
    partners = np.concatenate((np.arange(len(single_kw)), len(single_kw) + (paired ^ 1)))
    demand_kw = np.zeros(math.ceil((midnights_s[-1] - midnights_s[0]) / MINUTE_S))
    compiled(serve_cars)(cars, plugs_kw, partners, demand_kw)
    return Series.regular(float(midnights_s[0]), MINUTE_S, 1000 * demand_kw)


def _cars(station: ChargingStation, midnight_s: float, seed: int) -> Floats:
    """A row per car: arrival time, energy wanted in kWh, highest power in kW."""
    random = np.random.default_rng([seed, abs(int(midnight_s))])
    arrivals = random.poisson(station.cars_per_day * ARRIVAL_WEIGHTS / ARRIVAL_WEIGHTS.sum())
    hours = np.repeat(np.arange(24), arrivals) + random.random(arrivals.sum())
    kinds = random.choice(len(CAR_SHARES), len(hours), p=CAR_SHARES)
    used_kwh = KWH_PER_KM * random.lognormal(math.log(MEDIAN_DISTANCE_KM), DISTANCE_SIGMA, len(hours))
    wanted_kwh = np.minimum(used_kwh, (1 - LOWEST_ARRIVAL_SHARE) * CAR_BATTERY_KWH[kinds])
    return np.column_stack((midnight_s + hours * HOUR_S, wanted_kwh, CAR_POWER_KW[kinds]))


def serve_cars(cars: Floats, plugs_kw: Floats, partners: Any, demand_kw: Floats) -> None:
    """Cars queue in order. Each takes the free plug that serves it fastest, and of those the weakest."""
    wanted_kwh, car_kw = np.zeros(len(plugs_kw)), np.zeros(len(plugs_kw))

    def offer_kw(plug: int, asked_kw: float) -> float:
        partner_kw = 0.0 if partners[plug] == plug else car_kw[partners[plug]]
        return float(min(asked_kw, max(plugs_kw[plug] - partner_kw, plugs_kw[plug] / 2)))

    car = 0
    for minute in range(len(demand_kw)):
        while car < len(cars) and cars[car, 0] <= minute:
            best, best_kw = 0, 0.0
            for plug in range(len(plugs_kw)):
                if car_kw[plug] == 0 and offer_kw(plug, cars[car, 2]) > best_kw:
                    best, best_kw = plug, offer_kw(plug, cars[car, 2])
            if best_kw == 0:
                break
            wanted_kwh[best], car_kw[best] = cars[car, 1], cars[car, 2]
            car += 1
        for plug in range(len(plugs_kw)):
            power_kw = min(offer_kw(plug, car_kw[plug]), wanted_kwh[plug] * 60)
            wanted_kwh[plug] -= power_kw / 60
            demand_kw[minute] += power_kw
        for plug in range(len(plugs_kw)):
            if wanted_kwh[plug] < 1e-9:
                wanted_kwh[plug], car_kw[plug] = 0.0, 0.0
