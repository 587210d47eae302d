"""All that a strategy may say."""

import math
from typing import NamedTuple

from controller.kernel import kernel
from controller.series import Floats


class Directive(NamedTuple):
    """SoC thresholds, so that the battery follows the real load between plans. Floats only."""

    grid_charge_below_pct: float = 0.0
    store_surplus_below_pct: float = 100.0
    serve_load_above_pct: float = 0.0
    export_above_pct: float = 100.0
    grid_target_w: float = 0.0  # surplus and deficit are measured from this
    import_cap_w: float = math.inf  # the battery defends the caps, whatever the thresholds say
    export_cap_w: float = math.inf
    curtail_above_w: float = math.inf  # export beyond this is turned down, where the hardware can
    quarter_import_cap_w: float = math.inf  # caps on the mean of the running quarter-hour
    quarter_export_cap_w: float = math.inf
    smoothing_s: float = 0.0  # above 0, the battery evens generation out to its mean over this long


SELF_CONSUMPTION = Directive()
PV_OFF = -math.inf  # as `curtail_above_w`: importing pays, so all generation should stop


@kernel
def directive_from_row(row: Floats) -> Directive:
    return Directive(row[0], row[1], row[2], row[3], row[4], row[5], row[6], row[7], row[8], row[9], row[10])


@kernel
def retargeted(
    directive: Directive, grid_target_w: float, import_cap_w: float, export_cap_w: float
) -> Directive:
    return Directive(
        directive.grid_charge_below_pct,
        directive.store_surplus_below_pct,
        directive.serve_load_above_pct,
        directive.export_above_pct,
        grid_target_w,
        import_cap_w,
        export_cap_w,
        directive.curtail_above_w,
        directive.quarter_import_cap_w,
        directive.quarter_export_cap_w,
        directive.smoothing_s,
    )
