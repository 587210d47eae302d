"""The best that a battery can do when the whole future is known."""

from typing import Any, NamedTuple

import numpy as np

from controller.ageing.estimator import Estimator, Health
from controller.config import Config
from controller.series import Floats
from twin.age.replay import observe_all
from twin.engine.compiler import compiled
from twin.engine.records import Mirror
from twin.engine.simulate import Result
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.studies.profile import Flows, Profile
from twin.studies.programme import Programme, storage_of

# A programme can only price wear in proportion to use, so it tries a few prices and the ageing model judges.
WEAR_PRICE_FACTORS = (0.5, 1.0, 1.5)
COMPILED_FROM_STEPS = 5000


class Foresight(NamedTuple):
    lowest_bill: Result
    lowest_cost: Result  # bill and wear


def perfect_foresight(config: Config, inputs: Inputs, span: Span) -> Foresight:
    """Both start and end at `twin.initial_soc_pct`."""
    programme = Programme(config, Profile.read(inputs, span), storage_of(config))
    programme.start_at(config.twin.initial_soc_pct)

    def solved() -> Result:
        return _result(config, programme.flows(programme.schedule()), inputs.generated)

    results = [solved()]
    storage, hours, wear = programme.storage, programme.slots.hours, Estimator(config).wear_price()
    floor, ceiling = wear.per_hour_held([100 * storage.floor_share, 100 * storage.ceiling_share])
    window_kwh = (storage.ceiling_share - storage.floor_share) * storage.capacity_kwh
    if config.battery.price > 0 and window_kwh > 0 and results[0].health.life_years is not None:
        for factor in WEAR_PRICE_FACTORS:
            programme.linear.set_cost(programme.discharge, factor * wear.per_kwh_discharged() * hours)
            programme.linear.set_cost(programme.stored[1:], (ceiling - floor) / window_kwh * hours)
            results.append(solved())
    return Foresight(results[0], min(results, key=lambda result: result.summary()["effective_cost_per_year"]))


def follow_soc(estimator: Estimator, start_s: float, step_s: float, soc_pct: Floats) -> Health:
    unknown = np.full(len(soc_pct), np.nan)
    samples = start_s + step_s * np.arange(len(soc_pct)), soc_pct, unknown, unknown
    if len(soc_pct) < COMPILED_FROM_STEPS:
        observe_all([estimator.state], estimator.law, *(column.tolist() for column in samples))
    else:
        mirror: Any = Mirror(estimator.state)
        compiled(observe_all)(mirror.records, estimator.law, *samples)
        mirror.copy_back()
    return estimator.health()


def _result(config: Config, flows: Flows, generated: bool) -> Result:
    span = flows.profile.span
    health = follow_soc(Estimator(config), span.start_s, span.step_s, flows.soc_pct)
    return Result(config, generated, flows.accounts(), health, float(flows.soc_pct[-1]), 100.0, 0)
