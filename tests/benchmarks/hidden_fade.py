"""Health under `lfp` against twins whose fade has another shape than any of its laws."""

from itertools import product

from tests.support.hidden_fade import SHAPES, checks_along, shaped

DAYS = range(365, 1096, 91)  # each quarter from the first year to the third
SEEDS = range(4)  # the odd ones have a BMS that learns the capacity

for (low_pct, high_pct), shape in product(((0, 100), (5, 95)), SHAPES):
    changes = {"battery.soc_min_pct": low_pct, "battery.soc_max_pct": high_pct} | shaped(shape)
    checks = [check for seed in SEEDS for check in checks_along(DAYS, seed, changes)]
    errors_pct = [abs(check.error_pct) for check in checks]
    print(
        f"SoC {low_pct}-{high_pct} %, {shape}: of {len(checks)} checks "
        f"{sum(check.health.basis == 'measured' for check in checks)} measured, "
        f"{sum(error < 2 for error in errors_pct)} within 2 points (worst {max(errors_pct):.1f}), "
        f"{sum(check.is_covered for check in checks)} inside the range",
        flush=True,
    )
