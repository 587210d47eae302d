"""The estimator against twins that fade at half and at twice the model's pace, from the second year on."""

from tests.support.hidden_fade import check_after

DAYS = (365, 550, 730, 1095)
SEEDS = range(16)

for low_pct, high_pct in ((0, 100), (5, 95)):
    for pace in (0.5, 2.0):
        for learns in (True, False):
            window = {"battery.soc_min_pct": low_pct, "battery.soc_max_pct": high_pct}
            seeds = [seed for seed in SEEDS if seed % 2 == learns]
            checks = [check_after(DAYS[seed // 2 % len(DAYS)], pace, seed, window) for seed in seeds]
            errors_pct = [abs(check.error_pct) for check in checks]
            measured = sum(check.health.basis == "measured" for check in checks)
            print(
                f"SoC {low_pct}-{high_pct} %, pace {pace:g}, BMS {'learns' if learns else 'assumes'}: "
                f"of {len(checks)} runs {measured} measured, "
                f"{sum(error < 2 for error in errors_pct)} within 2 points (worst {max(errors_pct):.1f}), "
                f"{sum(check.is_covered for check in checks)} inside the interval",
                flush=True,
            )
