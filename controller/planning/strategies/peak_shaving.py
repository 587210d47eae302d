"""Keeps each quarter-hour's mean import and export under a cap, with the battery held ready for both."""

import math

from controller.config import Config
from controller.control.directive import SELF_CONSUMPTION, Directive
from controller.planning.outlook import Outlook
from controller.planning.peaks import UNDER_MONTH_PEAK, export_cap_w, import_cap_w, paid_caps_w
from controller.planning.plan import Plan
from controller.units import HOUR_S


class PeakShaving:
    replan_s = HOUR_S
    is_instant = True

    def __init__(self, config: Config) -> None:
        self._settings = config.strategy.peak_shaving

    def plan(self, outlook: Outlook) -> Plan:
        settings, hold_pct = self._settings, self._hold_pct(outlook)
        export_w = math.inf
        if settings.export_kw == "auto":
            export_w = export_cap_w(outlook, hold_pct)
        elif settings.export_kw != "off":
            export_w = 1000 * settings.export_kw
        imports_w = self._import_caps_w(outlook, hold_pct)
        is_ready = min(imports_w) < math.inf  # also outside a demand window, so as to be ready for it
        if not is_ready and export_w == math.inf:
            return Plan.steady(
                outlook, SELF_CONSUMPTION, "No cap is known yet: store surplus and serve the load"
            )
        ready = Directive(
            grid_charge_below_pct=hold_pct if is_ready else 0.0,
            export_above_pct=hold_pct if export_w < math.inf else 100.0,
            quarter_export_cap_w=export_w,
        )
        imports_w = imports_w[: outlook.slots]
        directives = {cap_w: ready._replace(quarter_import_cap_w=cap_w) for cap_w in set(imports_w)}
        reasons = {cap_w: _reason(cap_w, export_w, hold_pct) for cap_w in directives}
        return Plan(outlook, [directives[w] for w in imports_w], [reasons[w] for w in imports_w])

    def _import_caps_w(self, outlook: Outlook, hold_pct: float) -> list[float]:
        import_kw, rates = self._settings.import_kw, outlook.peak_rates.tolist()
        has_windows = outlook.config.tariff.has_demand_windows
        if import_kw == "off":
            return [math.inf] * len(rates)
        if import_kw == "auto" and has_windows:
            return list(paid_caps_w(outlook, hold_pct).tolist())
        if import_kw == "auto":
            return [import_cap_w(outlook, hold_pct)] * len(rates)
        # A peak that is paid for already is not worth defending against.
        paid_w = outlook.window_peaks_w if has_windows else dict.fromkeys(rates, outlook.month_peaks.import_w)
        return [
            max(1000 * import_kw, UNDER_MONTH_PEAK * paid_w.get(rate, 0.0) * (rate > 0)) for rate in rates
        ]

    def _hold_pct(self, outlook: Outlook) -> float:
        """Full for import peaks, empty for export peaks, and halfway for both."""
        settings, low_pct, high_pct = self._settings, outlook.floor_pct, outlook.limits.soc_max_pct
        if settings.hold_pct is not None:
            return min(max(settings.hold_pct, low_pct), high_pct)
        if settings.export_kw == "off":
            return high_pct
        return low_pct if settings.import_kw == "off" else (low_pct + high_pct) / 2


def _reason(import_w: float, export_w: float, hold_pct: float) -> str:
    caps = {"import": import_w, "export": export_w}
    held = [f"{name} under {cap_w / 1000:.2f} kW" for name, cap_w in caps.items() if cap_w < math.inf]
    if not held:
        return f"Keep the battery ready at {hold_pct:.0f} % for the hours in which the peak is charged"
    return f"Keep each quarter-hour's {' and '.join(held)}, with the battery ready at {hold_pct:.0f} %"
