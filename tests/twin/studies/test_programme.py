import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from controller.config.loading import load_config
from controller.control.limits import limits_of, soc_after_pct
from tests.support.sites import site_config
from tests.support.studies import context_of, profile_of
from twin.studies.foresight import perfect_foresight
from twin.studies.programme import Programme, flows_without_battery, storage_of


def best_flows(config, profile):
    programme = Programme(config, profile, storage_of(config))
    programme.start_at(50)
    return programme.flows(programme.schedule())


def assert_possible(config, flows):
    """By the controller's own law for SoC, which knows one power a step and so cannot burn energy."""
    limits, step_s = limits_of(config), flows.profile.span.step_s
    soc_pct = [50.0]
    for battery_kw in flows.battery_kw.tolist():
        soc_pct.append(soc_after_pct(soc_pct[-1], 1000 * battery_kw, step_s, limits))
    assert np.allclose(soc_pct, flows.soc_pct, atol=1e-3)
    assert limits.soc_min_pct - 1e-3 <= min(soc_pct) <= max(soc_pct) <= limits.soc_max_pct + 1e-3
    assert soc_pct[-1] >= 50 - 1e-3
    assert np.abs(flows.battery_kw).max() <= 5 + 1e-6
    assert 1000 * flows.grid_kw.max() <= limits.import_limit_w + 0.01
    assert -1000 * flows.grid_kw.min() <= limits.export_limit_w + 0.01
    assert (flows.curtailed_kw <= flows.profile.generation_kw + 1e-9).all()


def exact_bill(net_kw, price):
    """Hourly steps and one price, with a binary for each hour's direction."""
    count, efficiency = len(net_kw), 0.9**0.5
    running, eye, none = np.tril(np.ones((count, count))), np.eye(count), np.zeros((count, count))
    lowest_kwh = np.append(np.full(count - 1, -4.5), 0)
    found = milp(
        np.concatenate((price, -price, 0 * price)),
        integrality=np.repeat([0, 0, 1], count),
        bounds=Bounds(0, np.repeat([5, 5, 1], count)),
        constraints=[
            LinearConstraint(np.hstack((efficiency * running, -running / efficiency, none)), lowest_kwh, 4.5),
            LinearConstraint(np.hstack((eye, none, -5 * eye)), ub=0),
            LinearConstraint(np.hstack((none, eye, 5 * eye)), ub=5),
        ],
    )
    return found.fun + price @ net_kw


def test_perfect_foresight_gives_the_published_bill_of_the_solar_home_bench(shared):
    config = load_config(shared / "scenarios/solarhome-bench.toml")
    context = context_of(
        config, shared / "data/homes/solarhome_bench_30min.csv.gz", start="2011-11-28T13:00:00Z"
    )
    summary = perfect_foresight(config, context.inputs, context.span).summary()
    assert summary["bill"] / summary["days"] == pytest.approx(0.353734, abs=5e-7)
    assert summary["final_soc_pct"] == pytest.approx(50)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("lowest_eur_mwh", "share_of_gain"), [(10, 0.9999), (-200, 0.98)])
def test_gain_against_an_exact_mixed_integer_programme(seed, lowest_eur_mwh, share_of_gain):
    random, config = np.random.default_rng(seed), site_config()
    net_kw, spot = random.normal(0, 2, 24), random.uniform(lowest_eur_mwh, 200, 24)
    flows = best_flows(config, profile_of(net_kw, spot))
    assert_possible(config, flows)
    bare = net_kw @ spot / 1000
    assert share_of_gain <= (bare - flows.bill(config)) / (bare - exact_bill(net_kw, spot / 1000)) <= 1 + 1e-6


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"tariff.vat_pct": 25},  # at a negative price, buying then earns more than selling costs
        {"tariff.export_per_kwh": 0.5},
        {"grid.export_limit_kw": 0, "grid.import_limit_kw": 4, "grid.curtailable": True},
    ],
)
def test_a_long_spell_of_negative_prices_gives_a_possible_schedule_that_pays(changes):
    config = site_config(changes)
    profile = profile_of(np.tile([1.0, -3, -3, 2], 12), [50, -300, -300, -300, 100, 20], 900.0)
    flows = best_flows(config, profile)
    assert_possible(config, flows)
    assert flows.bill(config) < flows_without_battery(config, profile).bill(config)


def test_a_limit_that_cannot_be_kept_gives_way_by_the_least():
    config = site_config({"grid.import_limit_kw": 3})
    assert best_flows(config, profile_of([0, 0, 10, 0, 0], [100])).grid_kw.max() == pytest.approx(5)


@pytest.mark.parametrize("interval_s", [60, 900, 3600])
def test_minute_steps_keep_the_limits_and_cost_what_the_programme_says(interval_s):
    grid = {"grid.import_limit_kw": 6, "grid.export_limit_kw": 0}
    config = site_config(grid | {"tariff.peak_per_kw_month": 5, "tariff.peak_interval_s": interval_s})
    random = np.random.default_rng(1)
    profile = profile_of(np.minimum(random.gamma(1, 2, 14 * 1440), 10), random.uniform(0, 300, 14 * 24), 60.0)
    programme = Programme(config, profile, storage_of(config))
    programme.start_at(50)
    flows = programme.flows(programme.schedule())
    assert programme.slots.count < profile.span.steps / 4
    assert_possible(config, flows)
    promised = programme.linear.solve().cost
    assert 0.98 * promised < flows.bill(config) <= promised
