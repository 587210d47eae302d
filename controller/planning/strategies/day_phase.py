"""A rule for each day phase (Čobanov and Chowdhury, 2023). Without prices it is self-consumption."""

from controller.config import Config
from controller.config.strategy import PhaseRule
from controller.control.directive import SELF_CONSUMPTION, Directive
from controller.control.states import DayPhase
from controller.planning.outlook import Outlook
from controller.planning.plan import Plan
from controller.units import DAY_S


class DayPhaseRules:
    replan_s = DAY_S
    is_instant = True

    def __init__(self, config: Config) -> None:
        self._directives = {DayPhase.UNPRICED: SELF_CONSUMPTION}
        self._reasons = {DayPhase.UNPRICED: "No price is known: store surplus and serve the load"}
        for phase in set(DayPhase) - {DayPhase.UNPRICED}:
            rule: PhaseRule = getattr(config.strategy.day_phase, phase.name.lower())
            self._directives[phase] = Directive(
                grid_charge_below_pct=100.0 if rule.deficit == "grid_charge" else 0.0,
                store_surplus_below_pct=100.0 if rule.surplus == "charge" else 0.0,
                serve_load_above_pct=0.0 if rule.deficit == "discharge" else 100.0,
            )
            reason = f"{phase.name.capitalize()} price: {rule.surplus} on surplus, {rule.deficit} on deficit"
            self._reasons[phase] = reason.replace("_", " ")

    def plan(self, outlook: Outlook) -> Plan:
        phases = outlook.phases
        return Plan(outlook, [self._directives[p] for p in phases], [self._reasons[p] for p in phases])
