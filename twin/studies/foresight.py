"""The best that a battery can do when the whole future is known."""

import numpy as np

from controller.ageing.estimator import Estimator, Health
from controller.config import Config
from controller.series import Floats
from twin.age.log import SocSamples
from twin.age.replay import observe_series
from twin.engine.simulate import Result
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.studies.programme import Programme, storage_of
from twin.studies.site_series import SiteSeries

COMPILED_FROM_STEPS = 5000


def perfect_foresight(config: Config, inputs: Inputs, span: Span) -> Result:
    """The lowest bill, starting and ending at `twin.initial_soc_pct`."""
    programme = Programme(config, SiteSeries.read(inputs, span), storage_of(config))
    programme.start_at(config.twin.initial_soc_pct)
    flows, span = programme.flows(programme.schedule()), programme.profile.span
    health = follow_soc(Estimator(config), span.start_s, span.step_s, flows.soc_pct)
    return Result(config, inputs.generated, flows.accounts(), health, float(flows.soc_pct[-1]), 100.0, 0)


def follow_soc(estimator: Estimator, start_s: float, step_s: float, soc_pct: Floats) -> Health:
    unknown = np.full(len(soc_pct), np.nan)
    samples = SocSamples(start_s + step_s * np.arange(len(soc_pct)), soc_pct, unknown, unknown)
    observe_series(estimator, samples, len(soc_pct) >= COMPILED_FROM_STEPS)
    return estimator.health()
