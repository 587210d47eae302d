"""The grid exchange is constant in each quarter-hour, at the expected mean net load (Zaharof, 2017)."""

from controller.config import Config
from controller.control.directive import Directive
from controller.planning.outlook import Outlook
from controller.planning.plan import Plan
from controller.units import QUARTER_S

# Losses and forecast errors move the SoC, so each block leans toward the middle, at this pace.
STEER_H = 4.0


class EnergyBlocks:
    replan_s = QUARTER_S
    is_instant = True

    def __init__(self, config: Config) -> None:
        pass

    def plan(self, outlook: Outlook) -> Plan:
        limits = outlook.limits
        short_wh = 10 * limits.capacity_kwh * ((outlook.floor_pct + limits.soc_max_pct) / 2 - outlook.soc_pct)
        directives, reasons = [], []
        quarters = outlook.quarters[: outlook.slots].tolist()
        for net_w in outlook.forecaster.forecast(quarters[-1] + 1).mean.net_w.tolist():
            target_w = min(max(net_w + short_wh / STEER_H, -limits.export_limit_w), limits.import_limit_w)
            short_wh -= short_wh / STEER_H / 4
            directives.append(Directive(grid_target_w=target_w))
            reasons.append(f"Hold the {'import' if target_w >= 0 else 'export'} at {abs(target_w):.0f} W")
        return Plan(outlook, [directives[q] for q in quarters], [reasons[q] for q in quarters])
