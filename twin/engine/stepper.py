"""Holds the state of the closed loop and runs stretches of steps, compiled or interpreted."""

from typing import Any

from controller.ageing.estimator import Estimator
from controller.config import Config
from controller.control.cycle import Memory
from controller.control.limits import Limits
from controller.series import Floats
from twin.compiler import compiled, is_disabled
from twin.engine.records import Mirror
from twin.engine.steps import World, run_steps
from twin.inputs.chunks import Chunk
from twin.inputs.span import Span
from twin.plant.site import build_plant


class Stepper:
    def __init__(self, config: Config, span: Span, interpreted: bool) -> None:
        self._span = span
        self.estimator = Estimator(config)
        self.plant, plant_state = build_plant(config)
        self.world = World(Memory(), self.estimator.state, plant_state)
        self._mirror = None if interpreted or is_disabled() else Mirror(self.world)

    def run(
        self,
        limits: Limits,
        chunk: Chunk,
        chunk_first: int,
        edges: Any,
        directives: Floats,
        slots_kwh: Floats,
        trace: Floats,
    ) -> None:
        settings = (limits, self.estimator.law, self.plant, self._span)
        work = (settings, chunk, chunk_first, edges, directives, slots_kwh, trace)
        if self._mirror is None:
            run_steps([self.world], *work)
        else:
            compiled(run_steps, allocates=False)(self._mirror.records, *work)

    def catch_up(self) -> None:
        """Brings `world` and `estimator` up to date with the compiled loop. Both are then for reading."""
        if self._mirror is not None:
            self._mirror.copy_back()
