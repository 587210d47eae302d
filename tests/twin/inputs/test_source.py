import numpy as np
import pytest
from pytest import approx

from controller.errors import UserError
from controller.units import HOUR_S
from tests.support.inputs import JUNE_S, whole, write_data
from tests.support.sites import site_config
from twin.inputs.source import open_inputs
from twin.inputs.span import Span, choose_span

NOON_S = JUNE_S + 11 * HOUR_S


@pytest.fixture
def opened(tmp_path):
    """Hourly rows from noon."""

    def open_with(changes=None, **columns):
        return open_inputs(site_config(changes), [write_data(tmp_path / "a.csv", HOUR_S, NOON_S, **columns)])

    return open_with


def says(inputs, words):
    return any(words in note for note in inputs.notes)


def test_a_run_covers_what_the_files_share_at_the_finest_step(tmp_path):
    hours = write_data(tmp_path / "a.csv", HOUR_S, load_w=[100, 200, 300], price_eur_mwh=[10, 20, 30])
    halves = write_data(tmp_path / "b.csv", 1800.0, JUNE_S + 1800, pv_w=[1, 2, 3, 4, 5, 6, 7])
    inputs = open_inputs(site_config(), [hours, halves])
    assert inputs.default == Span(JUNE_S + 1800, 1800.0, 5)
    assert (inputs.generated, inputs.notes) == (False, [])
    run = whole(inputs)
    assert (run.load_w.tolist(), run.pv_w.tolist()) == ([100, 200, 200, 300, 300], [1, 2, 3, 4, 5])
    assert np.isnan(run.temp_c).all()
    assert whole(inputs, Span(JUNE_S + 1800, HOUR_S, 2)).load_w.tolist() == [150, 250]
    assert inputs.spot_eur_mwh(inputs.default).values.tolist() == [10, 20, 30]


def test_power_columns_win_over_weather_and_are_not_scaled(opened):
    two = [500, 700]
    inputs = opened({"pv.peak_kw": 1}, load_w=two, pv_w=two, wind_w=two, ghi_w_m2=two, wind_speed_m_s=[9, 9])
    assert whole(inputs).pv_w.tolist() == whole(inputs).wind_w.tolist() == two


def test_a_size_of_0_leaves_a_column_out_and_says_so(opened):
    inputs = opened({"pv.peak_kw": 0}, load_w=[100, 200], pv_w=[500, 700])
    assert not whole(inputs).pv_w.any()
    assert says(inputs, "pv.peak_kw is 0")


def test_weather_without_sections_gets_the_default_site(opened):
    inputs = opened(load_w=[100, 200], ghi_w_m2=[800, 800], wind_speed_m_s=[12, 12])
    assert 4000 < whole(inputs).pv_w[0] < 6000
    assert whole(inputs).wind_w == approx(10_000)
    assert says(inputs, "6 kWp") and says(inputs, "10 kW") and says(inputs, "temp_c")
    assert not inputs.generated


def test_a_coarse_step_averages_power_and_not_weather(opened):
    inputs = opened(load_w=[100, 200], wind_speed_m_s=[12, 0])
    assert whole(inputs, Span(NOON_S, 2 * HOUR_S, 1)).wind_w == approx([5000])


def test_load_follows_from_the_meter(opened):
    inputs = opened(grid_w=[100, -900], battery_w=[200, -500], pv_w=[50, 2000])
    assert whole(inputs).load_w.tolist() == [350, 600]
    assert says(inputs, "load is grid_w + battery_w + pv_w")
    assert not inputs.generated


def test_a_meter_alone_is_a_net_load_to_which_no_pv_is_added(opened):
    inputs = opened({"pv.peak_kw": 6}, grid_w=[100, -900])
    assert whole(inputs).load_w.tolist() == [100, -900]
    assert not whole(inputs).pv_w.any()
    assert says(inputs, "net of any battery or PV")


@pytest.mark.parametrize("column", ["price_eur_mwh", "ghi_w_m2", "pv_w"])
def test_a_missing_load_is_generated_and_never_a_silent_zero(opened, column):
    inputs = opened(**{column: [400, 500]})
    assert whole(inputs).load_w.min() > 50
    assert whole(inputs).pv_w.min() > 50
    assert inputs.generated and says(inputs, "no load_w")


def test_load_alone_gets_generation_only_where_the_site_has_it(opened):
    bare, fitted = opened(load_w=[100, 200]), opened({"pv.peak_kw": 4}, load_w=[100, 200])
    assert not whole(bare).pv_w.any() and not bare.generated and says(bare, "has no PV")
    assert whole(fitted).pv_w.all() and fitted.generated and says(fitted, "sunshine is generated")
    assert bare.spot_eur_mwh(bare.default) is None


def test_made_up_wind_is_never_added_to_measured_pv(opened):
    inputs = opened({"wind.rated_kw": 3}, load_w=[100, 200], pv_w=[500, 700])
    assert not whole(inputs).wind_w.any()
    assert says(inputs, "no wind power") and not inputs.generated


@pytest.mark.parametrize(
    ("start_s", "column", "message"),
    [
        (JUNE_S, "load_w", r"both .*a\.csv and .*b\.csv give load_w"),
        (NOON_S, "wind_w", "shares no time: load_w 2024-06-10T00:00:00Z to"),
        (JUNE_S, "soc_pct", r"b\.csv has no column that a run can use"),
    ],
)
def test_files_that_do_not_fit_together_are_refused(tmp_path, start_s, column, message):
    first = write_data(tmp_path / "a.csv", HOUR_S, load_w=[100, 200], pv_w=[0, 50])
    second = write_data(tmp_path / "b.csv", HOUR_S, start_s, **{column: [30, 40]})
    with pytest.raises(UserError, match=message):
        open_inputs(site_config(), [first, second])


def test_a_column_flag_needs_a_file():
    with pytest.raises(UserError, match="--data"):
        open_inputs(site_config(), mappings=["load_w=Verbrauch"])


@pytest.mark.parametrize(
    "change",
    [
        {"pv.peak_kw": 12},
        {"twin.seed": 7},
        {"twin.load_kwh_per_year": 9000},
        {"site.latitude_deg": 40},
        {"site.timezone": "Asia/Tokyo"},
        {"wind.rated_kw": 3},
    ],
    ids=str,
)
def test_inputs_follow_a_changed_setting(change):
    span, inputs = Span(JUNE_S, HOUR_S, 24), open_inputs(site_config({"pv.peak_kw": 6}))
    config = site_config({"pv.peak_kw": 6, **change})
    followed = whole(inputs.for_config(config), span)
    assert np.array_equal(followed, whole(open_inputs(config), span))
    assert not np.array_equal(followed, whole(inputs, span))
    assert inputs.for_config(site_config({"pv.peak_kw": 6, "battery.capacity_kwh": 20})) is inputs


def test_a_zone_may_be_text():
    inputs = open_inputs(site_config())
    assert choose_span(inputs, "Asia/Tokyo", "2024-06-10T09:00", days=1, step=60) == Span(JUNE_S, 60, 1440)
    with pytest.raises(UserError, match="no time zone"):
        choose_span(inputs, "Mars")


DAYLIGHT = np.tile(np.r_[[0] * 8, [1] * 8, [0] * 8], 2)


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"Load (W)": 2 + DAYLIGHT}, "comes to 20 kWh a year, which no home has"),
        ({"Load (kW)": 300 + DAYLIGHT}, "in a unit without k"),
        ({"Load (W)": 900 * DAYLIGHT}, "most likely it is export or PV"),
        ({"Load (W)": 400 - 400 * DAYLIGHT, "PV (W)": 900 * DAYLIGHT}, "most likely a meter's import"),
    ],
)
def test_what_no_home_could_have_stops_with_the_likely_cause(tmp_path, columns, cause):
    with pytest.raises(UserError, match=cause):
        open_inputs(site_config({"site.timezone": "UTC"}), write_data(tmp_path / "a.csv", HOUR_S, **columns))


def test_the_summary_has_what_a_bill_has_where_one_step_holds_both_ways(tmp_path):
    columns = {"Import (kWh)": [1.0, 0.4, 0.0, 0.7], "Export (kWh)": [0.0, 0.3, 2.0, 0.0]}
    summary = open_inputs(site_config(), write_data(tmp_path / "a.csv", HOUR_S, **columns)).data_summary()
    assert summary.is_net
    assert summary.energies_kwh == approx({"import_kwh": 2.1, "export_kwh": 2.3})


def test_a_typical_year_goes_with_the_year_of_the_load(tmp_path):
    path = tmp_path / "tmy.csv"
    path.write_text("time,temp_c\n2018-01-31T23:00Z,1\n2009-02-01T00:00Z,2\n2009-02-01T01:00Z,3\n")
    load = write_data(tmp_path / "a.csv", HOUR_S, 1_706_742_000.0, load_w=[100, 200, 300])
    assert whole(open_inputs(site_config(), [path, load])).temp_c.tolist() == [1, 2, 3]
