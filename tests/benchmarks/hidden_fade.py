"""Health under `lfp` against twins whose fade has another shape than any of its laws."""

from itertools import product

from tests.support.hidden_fade import SHAPES, check_after, shaped

DAYS = (365, 550, 820, 1095)

for (low_pct, high_pct), shape in product(((0, 100), (5, 95)), SHAPES):
    changes = {"battery.soc_min_pct": low_pct, "battery.soc_max_pct": high_pct} | shaped(shape)
    # Every other seed has a BMS that learns the capacity.
    first = 5 * list(SHAPES).index(shape)
    checks = [check_after(days, seed, changes) for seed, days in enumerate(DAYS, first)]
    errors_pct = [abs(check.error_pct) for check in checks]
    print(
        f"SoC {low_pct}-{high_pct} %, {shape}: of {len(checks)} runs "
        f"{sum(check.health.basis == 'measured' for check in checks)} measured, "
        f"{sum(error < 2 for error in errors_pct)} within 2 points (worst {max(errors_pct):.1f}), "
        f"{sum(check.is_covered for check in checks)} inside the range",
        flush=True,
    )
