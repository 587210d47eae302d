"""Store every surplus and serve every deficit."""

from controller.config import Config
from controller.control.directive import SELF_CONSUMPTION
from controller.planning.outlook import Outlook
from controller.planning.plan import Plan
from controller.units import DAY_S


class SelfConsumption:
    replan_s = DAY_S
    is_instant = True

    def __init__(self, config: Config) -> None:
        pass

    def plan(self, outlook: Outlook) -> Plan:
        return Plan.steady(outlook, SELF_CONSUMPTION, "Store surplus and serve the load")
