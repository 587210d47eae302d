"""Keeps each quarter-hour's mean import and export under a cap, with the battery held ready for both."""

import math

from controller.config import Config
from controller.control.directive import SELF_CONSUMPTION, Directive
from controller.planning.peaks import UNDER_MONTH_PEAK, export_cap_w, import_cap_w, peak_price_per_kw
from controller.planning.plan import Outlook, Plan
from controller.units import HOUR_S


class PeakShaving:
    replan_s = HOUR_S
    is_instant = True

    def __init__(self, config: Config) -> None:
        self._settings = config.strategy.peak_shaving

    def plan(self, outlook: Outlook) -> Plan:
        settings, hold_pct = self._settings, self._hold_pct(outlook)
        import_w = export_w = math.inf
        if settings.import_kw == "auto":
            import_w = import_cap_w(outlook, hold_pct)
        elif settings.import_kw != "off":
            # A peak that is paid for already is not worth defending against.
            paid_w = UNDER_MONTH_PEAK * outlook.month_peaks.import_w if peak_price_per_kw(outlook) else 0.0
            import_w = max(1000 * settings.import_kw, paid_w)
        if settings.export_kw == "auto":
            export_w = export_cap_w(outlook, hold_pct)
        elif settings.export_kw != "off":
            export_w = 1000 * settings.export_kw
        caps = {"import": import_w, "export": export_w}
        held = [f"{name} under {cap_w / 1000:.2f} kW" for name, cap_w in caps.items() if cap_w < math.inf]
        if not held:
            return Plan.steady(
                outlook, SELF_CONSUMPTION, "No cap is known yet: store surplus and serve the load"
            )
        directive = Directive(
            grid_charge_below_pct=hold_pct if import_w < math.inf else 0.0,
            export_above_pct=hold_pct if export_w < math.inf else 100.0,
            quarter_import_cap_w=import_w,
            quarter_export_cap_w=export_w,
        )
        reason = f"Keep each quarter-hour's {' and '.join(held)}, with the battery ready at {hold_pct:.0f} %"
        return Plan.steady(outlook, directive, reason)

    def _hold_pct(self, outlook: Outlook) -> float:
        """Full for import peaks, empty for export peaks, and halfway for both."""
        settings, low_pct, high_pct = self._settings, outlook.floor_pct, outlook.limits.soc_max_pct
        if settings.hold_pct is not None:
            return min(max(settings.hold_pct, low_pct), high_pct)
        if settings.export_kw == "off":
            return high_pct
        return low_pct if settings.import_kw == "off" else (low_pct + high_pct) / 2
