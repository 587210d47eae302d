"""What an optional part of the service is wired to."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from controller.config import Config
from controller.mqtt.link import Link
from controller.service.loop import ControlLoop
from controller.service.saving import Saver
from controller.telemetry.reports import Reports

Job = Callable[[], Awaitable[None]]


@dataclass(frozen=True)
class Parts:
    config: Config
    dry_run: bool
    loop: ControlLoop
    reports: Reports
    saver: Saver
    link: Link | None  # None at a site without a broker
    jobs: list[Job] = field(default_factory=list)  # each is started again if it ends
