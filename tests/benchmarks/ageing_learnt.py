"""What 30 days teach about a twin whose capacity, losses and taper the controller is not told."""

import numpy as np

from tests.support.hidden_fade import check_after

RUNS = 12
RATED_W = 3000

for battery_model in ("thevenin", "bucket"):
    for low_pct, high_pct in ((0, 100), (5, 95)):
        errors = []
        for seed in range(RUNS):
            random = np.random.default_rng(seed)
            kwh, standby_w, linear, square = random.uniform((4.5, 5, 0.01, 0.01), (6.3, 50, 0.04, 0.05))
            changes = {
                "battery.soc_min_pct": low_pct,
                "battery.soc_max_pct": high_pct,
                "twin.battery_model": battery_model,
                "twin.capacity_kwh": kwh,
                "twin.inverter.standby_w": standby_w,
                "twin.inverter.linear_loss_pct": 100 * linear,
                "twin.inverter.square_loss_pct": 100 * square,
            }
            if battery_model == "bucket":  # then the inverter's losses are all that there is
                changes["twin.round_trip_efficiency"] = 1
            start = f"2024-{(3, 4, 9)[seed % 3]:02}-10"
            health = check_after(30, seed, changes, start, "1min").health
            loss = linear + square / 2
            errors.append(
                (
                    100 * ((health.measured_capacity_kwh or np.nan) / kwh - 1),
                    (health.measured_capacity_low_kwh or np.inf) < kwh < health.measured_capacity_high_kwh,
                    np.nan if health.standby_w is None else health.standby_w - standby_w,
                    100 * ((health.round_trip_efficiency or np.nan) - (1 - loss) / (1 + loss)),
                )
            )
        capacity, is_covered, standby, efficiency = np.array(errors).T
        line = (
            f"{battery_model}, SoC {low_pct}-{high_pct} %: capacity off by {abs(capacity).max():.1f} %, "
            f"inside its range in {is_covered.sum():.0f} of {RUNS}; standby by {abs(standby).max():.1f} W"
        )
        if battery_model == "bucket":
            line += f"; round trip by {abs(efficiency).max():.1f} points"
        print(line, flush=True)
