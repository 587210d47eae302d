"""The closed loop, step by step. It only calls the controller's and the plant's kernels."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from controller.ageing.estimator import AgeingState, Law, observe
from controller.control.cycle import Memory, act, assess, power_range
from controller.control.directive import directive_from_row
from controller.control.limits import Limits
from controller.series import Floats
from twin.engine.accounts import book
from twin.engine.trace import note_step
from twin.inputs.chunks import Chunk
from twin.inputs.span import Span
from twin.plant.device import drops_command, is_report_due, standing_range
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
    is_traced, device = len(trace) > 0, world.plant.device
    for slot in range(len(edges) - 1):
        directive, row_kwh = directive_from_row(directives[slot]), slots_kwh[slot]
        for step in range(edges[slot], edges[slot + 1]):
            at = step - chunk_first
            time_s = span.start_s + step * span.step_s
            now = Conditions(time_s, span.step_s, load_w[at], pv_w[at], wind_w[at], temp_c[at])
            power, curtail_above_w = standing_range(device), device.curtail_above_w
            if is_report_due(plant.device, step * span.step_s, span.step_s):
                reading = sense(world.plant, plant, now)
                seen = assess(world.memory, reading, directive, limits)
                act(world.memory, seen, seen.battery_state, seen.balance, limits)
                measured_w = world.plant.measured_battery_w
                observe(world.ageing, law, time_s, reading.soc_pct, measured_w, reading.temp_c)
                if not drops_command(device, plant.device):
                    power, curtail_above_w = (
                        power_range(world.memory, seen, limits),
                        directive.curtail_above_w,
                    )
            advance(world.plant, plant, now, power, curtail_above_w)
            book(row_kwh, now, world.plant)
            if is_traced:
                note_step(trace[at], now, world.plant)
