"""What `lifetime` saves: on the three reference homes, on other data, and on the solar home bench.

Arguments choose cases by name. Each year takes about half a minute, twice over with perfect foresight.
"""

import sys
import time
from dataclasses import replace

from controller.config.loading import load_config
from controller.series import Series
from controller.units import DAY_S, QUARTER_S
from tests.support.sites import SHARED
from twin.engine.simulate import simulate
from twin.inputs.source import open_inputs
from twin.inputs.span import choose_span

DATA = SHARED / "data"
REFERENCE = SHARED / "scenarios/reference-home.toml"
# Effective yearly cost with perfect foresight, as the targets state it.
TARGET_HOMES = {"htw_15min": 631.9, "de_15min": 358.7, "konstanz_15min": 656.1}
# A file, and the weeks from its dates to those of the DK1 prices that go with it.
OTHER_HOMES = {
    "htw_1min_prices_2019": ("homes/htw_2013_1min.csv.gz", 313),
    "lyngby_prices_2022": ("weather/lyngby_2016_1min.csv.gz", 313),
}


def open_case(name, config):
    if name in TARGET_HOMES:
        return open_inputs(config, [DATA / f"homes/{name}.csv.gz"])
    if name not in OTHER_HOMES:
        return open_inputs(config)
    path, weeks = OTHER_HOMES[name]
    prices = open_inputs(config, [DATA / "prices/dk1_1h.csv.gz"])
    spot = prices.spot_eur_mwh(prices.default)
    moved = Series(spot.edges_s - weeks * 7 * DAY_S, spot.values)
    return replace(open_inputs(config, [DATA / path]), spot_eur_mwh=lambda _: moved)


def yearly_cost(name, *settings):
    """The run counts as one year, as in the targets. Also gives its CPU time."""
    config = load_config(REFERENCE, settings)
    inputs = open_case(name, config)
    span = inputs.default if "1min" in name else choose_span(inputs, config.site.zone, step=f"{QUARTER_S}s")
    started_s = time.process_time()
    summary = simulate(config, inputs, span).summary()
    assert summary["failed_plans"] == 0
    return summary["effective_cost_per_year"] * summary["days"] / 365, time.process_time() - started_s


def print_home(name):
    plain, _ = yearly_cost(name)
    ours, cpu_s = yearly_cost(name, "strategy.name=lifetime")
    perfect, _ = yearly_cost(name, "strategy.name=lifetime", "strategy.forecast=perfect")
    line = f"{name}: self-consumption {plain:.1f}, lifetime {ours:.1f} ({cpu_s:.0f} s of CPU), "
    line += f"with --perfect-foresight {perfect:.1f}: {(plain - ours) / (plain - perfect):.0%} of that gain"
    if name in TARGET_HOMES:
        line += f", {(plain - ours) / (plain - TARGET_HOMES[name]):.0%} of the target's perfect foresight"
    print(line, flush=True)


def print_solar_home():
    for name in ("self_consumption", "lifetime"):
        config = load_config(SHARED / "scenarios/solarhome-bench.toml", [f"strategy.name={name}"])
        inputs = open_inputs(config, [DATA / "homes/solarhome_bench_30min.csv.gz"])
        span = choose_span(inputs, config.site.zone, "2011-11-28T13:00:00Z")
        summary = simulate(config, inputs, span).summary()
        print(f"solar home bench, {name}: {summary['bill'] / summary['days']:.4f} EUR a day", flush=True)


if __name__ == "__main__":
    if not SHARED.is_dir():
        print("skipped: needs ../shared")
        sys.exit()
    for case in sys.argv[1:] or ["solarhome", *TARGET_HOMES, *OTHER_HOMES, "generated"]:
        if case == "solarhome":
            print_solar_home()
        else:
            print_home(case)
