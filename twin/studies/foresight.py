"""The best that a battery can do when the whole future is known."""

from typing import Any

import numpy as np

from controller.ageing.estimator import Estimator, Health
from controller.config import Config
from controller.series import Floats
from twin.age.replay import observe_all
from twin.compiler import compiled
from twin.engine.records import Mirror
from twin.engine.simulate import Result
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.studies.profile import Profile
from twin.studies.programme import Programme, storage_of

COMPILED_FROM_STEPS = 5000


def perfect_foresight(config: Config, inputs: Inputs, span: Span) -> Result:
    """The lowest bill, starting and ending at `twin.initial_soc_pct`."""
    programme = Programme(config, Profile.read(inputs, span), storage_of(config))
    programme.start_at(config.twin.initial_soc_pct)
    flows, span = programme.flows(programme.schedule()), programme.profile.span
    health = follow_soc(Estimator(config), span.start_s, span.step_s, flows.soc_pct)
    return Result(config, inputs.generated, flows.accounts(), health, float(flows.soc_pct[-1]), 100.0, 0)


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
