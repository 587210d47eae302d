"""What `lifetime` saves, from history alone, with wear scored by the jury under four laws for LFP cells.

Arguments choose cases by name. A year takes about ten seconds.
"""

import sys
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.config.loading import load_config
from controller.planning.tariff import slot_prices
from controller.series import Series
from controller.units import DAY_S, QUARTER_S
from tests.support import jury
from tests.support.outlooks import traced
from tests.support.sites import SHARED
from twin.inputs.source import open_inputs
from twin.inputs.span import Span, choose_span

DATA = SHARED / "data"
REFERENCE = SHARED / "scenarios/reference-home.toml"
LAWS = ("stroe", "naumann", "prismatic", "warranty")
TARGETS = {"htw": 513.3, "de": 232.5, "konstanz": 536.0}  # the mean over the laws, in EUR a year
LIFETIME = "strategy.name=lifetime"
FIXED = (
    "tariff.import_per_kwh=0.32",
    "tariff.export_per_kwh=0.08",
    "tariff.import_fee_per_kwh=0",
    "tariff.vat_pct=0",
)
DATASHEET = ("ageing.rated_cycles=6000", "ageing.rated_health_pct=70")
HYBRID = ("twin.battery_model=thevenin", "battery.shared_inverter_kw=5", "twin.inverter.standby_w=20")
missed = []


class Year(NamedTuple):
    bill: float
    wear: np.ndarray  # by law
    cycles: float

    @property
    def costs(self):
        return self.bill + self.wear


def config_of(*settings):
    return load_config(REFERENCE, ["ageing.model=lfp", *settings])


def open_home(name, config):
    if name == "generated":
        return open_inputs(config)
    if name != "lyngby":
        return open_inputs(config, [DATA / f"homes/{name}_15min.csv.gz"])
    prices = open_inputs(config, [DATA / "prices/dk1_1h.csv.gz"])
    spot = prices.spot_eur_mwh(prices.default)
    moved = Series(spot.edges_s - 313 * 7 * DAY_S, spot.values)  # the prices of 2022 on the weather of 2016
    return replace(
        open_inputs(config, [DATA / "weather/lyngby_2016_1min.csv.gz"]), spot_eur_mwh=lambda _: moved
    )


@cache
def year(home, *settings):
    """The run's first 364 days count as one year."""
    config = config_of(*settings)
    inputs = open_home(home, config)
    span = choose_span(inputs, config.site.zone, days=364, step="15min")
    summary, trace = traced(config, inputs, span, may_reject=True)
    if summary["failed_plans"]:
        print(f"the plan check rejected {summary['failed_plans']} in the next run")
    return scored(config, summary, trace["soc_pct"])


def scored(config, summary, soc_pct):
    wear = jury.wear(np.r_[config.twin.initial_soc_pct, soc_pct], 0.25)
    return Year(summary["bill"], np.array([wear[law] for law in LAWS]), summary["full_cycles"])


def compare(title, home, *settings, ours=()):
    plain, planned = year(home, *settings), year(home, *settings, LIFETIME, *ours)
    by_law = ", ".join(f"{law} {cost:.1f}" for law, cost in zip(LAWS, planned.costs, strict=True))
    wear_saved = plain.wear - planned.wear
    print(
        f"{title}: self-consumption {plain.costs.mean():.1f}, lifetime {planned.costs.mean():.1f} "
        f"({by_law}); saves {plain.bill - planned.bill:.0f} on the bill and "
        f"{wear_saved.min():.0f} to {wear_saved.max():.0f} on wear; {planned.cycles:.0f} cycles",
        flush=True,
    )
    return plain, planned


def expect(holds, target):
    print(f"  {'met' if holds else 'MISSED'}: {target}", flush=True)
    if not holds:
        missed.append(target)


def dynamic(home):
    _, planned = compare(f"{home}, spot prices", home)
    if home in TARGETS:
        expect(planned.costs.mean() < TARGETS[home], f"{home} below {TARGETS[home]}")


def fixed():
    plain, planned = compare("htw, fixed 0.32 and 0.08", "htw", *FIXED)
    expect(planned.costs.mean() < 612, "a fixed tariff below 612")
    worst = (planned.costs / plain.costs).max() - 1
    expect(worst <= 0.02, f"under no law over 2 % above self-consumption (the worst is {worst:+.1%})")


def datasheet():
    planned = year("de", LIFETIME, *DATASHEET)
    print(f"de, 6000 cycles to 70 %: {planned.cycles:.0f} cycles, bill {planned.bill:.1f}")
    expect(planned.cycles > 120 and planned.bill < 132, "over 120 cycles and a bill under 132")


def short_runs():
    """From a cold start in each of twelve months. The energy left is valued at the mean import price."""
    configs = config_of(), config_of(LIFETIME)
    inputs = open_home("htw", configs[0])
    for days in (7, 30):
        savings = []
        for month in range(12):
            span = Span(inputs.default.start_s + month * 30 * DAY_S, QUARTER_S, 96 * days)
            cold = replace(inputs, start_s=span.start_s)
            price = slot_prices(
                configs[0], inputs.spot_eur_mwh(span), span.edges_s(0, span.steps)
            ).import_per_kwh
            per_pct = price.mean() * configs[0].battery.capacity_kwh / 100 * 0.9**0.5
            plain, planned = (traced(config, cold, span)[0] for config in configs)
            more_pct = planned["final_soc_pct"] - plain["final_soc_pct"]
            savings.append(plain["bill"] - planned["bill"] + more_pct * per_pct)
        print(
            f"htw, the first {days} days: the bill is {np.mean(savings):.2f} EUR lower on average "
            f"({min(savings):.2f} to {max(savings):.2f}), and lower in {sum(s > 0 for s in savings)} of 12",
            flush=True,
        )


def solar_home():
    for name in ("self_consumption", "lifetime"):
        config = load_config(SHARED / "scenarios/solarhome-bench.toml", [f"strategy.name={name}"])
        inputs = open_inputs(config, [DATA / "homes/solarhome_bench_30min.csv.gz"])
        summary, _ = traced(config, inputs, choose_span(inputs, config.site.zone, "2011-11-28T13:00:00Z"))
        print(f"solar home bench, {name}: {summary['bill'] / summary['days']:.4f} EUR a day", flush=True)


CASES = {
    **{home: lambda home=home: dynamic(home) for home in (*TARGETS, "lyngby", "generated")},
    "fixed": fixed,
    "datasheet": datasheet,
    "hybrid": lambda: compare("htw, thevenin behind a hybrid inverter", "htw", *HYBRID),
    "pv_forecast": lambda: compare("htw, with a PV forecast", "htw", ours=["twin.pv_forecast_error_pct=20"]),
    "hourly": lambda: compare("htw, a plan every hour", "htw", ours=["strategy.lifetime.replan_minutes=60"]),
    "foresight": lambda: compare("htw, with perfect foresight", "htw", ours=["strategy.forecast=perfect"]),
    "short": short_runs,
    "solarhome": solar_home,
}

if __name__ == "__main__":
    if not SHARED.is_dir():
        print("skipped: needs ../shared")
        sys.exit()
    for case in sys.argv[1:] or CASES:
        CASES[case]()
    sys.exit(f"missed: {'; '.join(missed)}" if missed else 0)
