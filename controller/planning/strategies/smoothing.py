"""The grid gets the trailing mean of PV and wind, and the battery takes the difference (Zaharof, 2017)."""

from controller.config import Config
from controller.control.directive import Directive
from controller.planning.outlook import Outlook
from controller.planning.plan import Plan
from controller.units import DAY_S


class Smoothing:
    replan_s = DAY_S
    is_instant = True

    def __init__(self, config: Config) -> None:
        self._window_s = config.strategy.smoothing.window_s

    def plan(self, outlook: Outlook) -> Plan:
        reason = f"Even generation out to its mean over the last {self._window_s / 60:.3g} minutes"
        return Plan.steady(outlook, Directive(smoothing_s=self._window_s), reason)
