"""The closed loop, step by step. It only calls the controller's and the plant's kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controller.ageing.estimator import AgeingState, Law, observe
from controller.control.cycle import Memory, act, assess
from controller.control.directive import directive_from_row
from controller.control.limits import Limits
from controller.series import Floats
from twin.engine.accounts import book
from twin.engine.trace import note_step
from twin.inputs.chunks import Chunk
from twin.inputs.span import Span
from twin.plant.site import Conditions, Plant, PlantState, advance, sense


@dataclass(slots=True)
class World:
    memory: Memory
    ageing: AgeingState
    plant: PlantState


def run_steps(
    worlds: Sequence[World],
    settings: tuple[Limits, Law, Plant, Span],
    chunk: Chunk,
    chunk_first: int,
    edges: Any,
    directives: Floats,
    slots_kwh: Floats,
    trace: Floats,
) -> None:
    """Runs from step `edges[0]` to `edges[-1]`, with a row of `directives` and `slots_kwh` a slot."""
    world = worlds[0]
    limits, law, plant, span = settings
    load_w, pv_w, wind_w, temp_c = chunk
    is_traced = len(trace) > 0
    for slot in range(len(edges) - 1):
        directive, row_kwh = directive_from_row(directives[slot]), slots_kwh[slot]
        for step in range(edges[slot], edges[slot + 1]):
            at = step - chunk_first
            time_s = span.start_s + step * span.step_s
            now = Conditions(time_s, span.step_s, load_w[at], pv_w[at], wind_w[at], temp_c[at])
            reading = sense(world.plant, plant, now)
            seen = assess(world.memory, reading, directive, limits)
            setpoint_w = act(world.memory, seen, seen.battery_state, seen.balance, limits)
            observe(
                world.ageing, law, time_s, reading.soc_pct, world.plant.measured_battery_w, reading.temp_c
            )
            advance(world.plant, plant, now, setpoint_w, directive.curtail_above_w)
            book(row_kwh, now, world.plant)
            if is_traced:
                note_step(trace[at], now, world.plant)
