"""How fine the data must be to estimate fade and cost, after Čobanov and Chowdhury (Aalborg, 2023)."""

from functools import partial
from itertools import product

from controller.errors import UserError
from controller.units import DAY_S, HOUR_S, QUARTER_S
from twin.inputs.source import Inputs
from twin.inputs.span import Span
from twin.inputs.summary import NET_FLOW
from twin.report.page import Report
from twin.studies.context import StudyContext, at_step, first_days
from twin.studies.sampling.report import SamplingFindings, sampling_report
from twin.studies.sampling.runs import Scale, runs_by_step
from twin.studies.site_series import SiteSeries
from twin.studies.splice import spliced

STEPS_S = (1.0, 5.0, 15.0, 60.0, 300.0, QUARTER_S, 1800.0, HOUR_S)
SIZES = (0.0, 0.5, 1.0, 1.5, 2.0)
WEEKS = 4
MAX_STEPS = 13_000_000  # four weeks at 200 ms


def run(context: StudyContext) -> Report:
    config = context.config
    steps_s = [step_s for step_s in STEPS_S if step_s >= 2 * context.span.step_s]
    if not steps_s:
        raise UserError(
            "this study needs data in steps of 30 min or less; with no --data it generates 200 ms"
        )
    inputs, span = _sample(context)
    profile = SiteSeries.read(inputs, span)
    has_pv, has_wind = bool((profile.pv_kw > 0).any()), bool((profile.wind_kw > 0).any())
    setups = {"Wind + PV": Scale(1, 1), "Wind": Scale(0, 1), "PV": Scale(1, 0)}
    if not (has_pv and has_wind):
        without = NET_FLOW if context.inputs.is_net else "Load only"
        setups = {"PV" if has_pv else "Wind" if has_wind else without: Scale(1, 1)}
    accumulations: list[str] = [config.ageing.accumulation]
    if config.ageing.model == "stroe":
        accumulations.append("binned" if accumulations == ["equivalent"] else "equivalent")
    map_step_s = next(step_s for step_s in steps_s if step_s >= QUARTER_S)
    scales = [Scale(*pair) for pair in product(SIZES if has_pv else [0.0], SIZES if has_wind else [0.0])]
    case = partial(runs_by_step, config, inputs, span)
    found = context.in_parallel(
        [partial(case, scale, steps_s, accumulations) for scale in setups.values()]
        + [partial(case, scale, [map_step_s], accumulations[:1]) for scale in scales]
    )
    runs = [{"setup": name, **row} for name, rows in zip(setups, found, strict=False) for row in rows]
    sizes = [
        {"pv_scale": scale.pv, "wind_scale": scale.wind, **rows[-1]}
        for scale, rows in zip(scales, found[len(setups) :], strict=True)
    ]
    return sampling_report(context, SamplingFindings(span, inputs is not context.inputs, runs, sizes))


def _sample(context: StudyContext) -> tuple[Inputs, Span]:
    """Whole hours, so that every step covers the same time. Of much fine data, weeks spread over it."""
    span = at_step(at_step(context.span, HOUR_S), context.span.step_s)
    if context.is_length_chosen or span.steps <= MAX_STEPS or span.days < 7 * WEEKS:
        return context.inputs, span
    weeks = [int((number + 0.5) * (span.days // 7) / WEEKS) for number in range(WEEKS)]
    inputs = spliced(context.inputs, first_days(span, 7), [span.start_s + 7 * DAY_S * week for week in weeks])
    return inputs, inputs.default
