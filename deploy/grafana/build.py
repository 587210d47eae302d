"""Writes the dashboards and alert rules beside this file: python deploy/grafana/build.py

InfluxDB 3 Core refuses a query over more than three days of a measurement that is written all day. So a
dashboard shows at most two days of one, and the charts over months read `health_daily`.
"""

import json
from pathlib import Path
from typing import Any

from grafana_foundation_sdk.builders import (
    alerting,
    bargauge,
    common,
    dashboard,
    expr,
    stat,
    statetimeline,
    table,
    timeseries,
)
from grafana_foundation_sdk.cog.builder import Builder
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.cog.variants import Dataquery
from grafana_foundation_sdk.models.alerting import RelativeTimeRange
from grafana_foundation_sdk.models.common import (
    BarGaugeDisplayMode,
    BigValueColorMode,
    LineInterpolation,
    VizOrientation,
)
from grafana_foundation_sdk.models.dashboard import (
    DataSourceRef,
    FieldColorModeId,
    VariableOption,
    VariableRefresh,
)

SOURCE = DataSourceRef(type_val="influxdb", uid="${source}")
HERE = 'WHERE "site" =~ /^$site$/ AND $timeFilter'


class InfluxQl(Dataquery, Builder[Dataquery]):
    """The SDK has no InfluxDB query of its own."""

    def __init__(self, text: str, ref_id: str = "A", alias: str = "$col", form: str = "time_series") -> None:
        self._model = {"refId": ref_id, "query": text, "rawQuery": True, "alias": alias, "resultFormat": form}

    def build(self) -> Dataquery:
        return self

    def to_json(self) -> dict[str, Any]:
        return self._model


def select(measurement: str, fields: dict[str, str], function: str = "mean", ref_id: str = "A") -> InfluxQl:
    """`fields` maps a label to a field."""
    columns = ", ".join(f'{function}("{field}") AS "{label}"' for label, field in fields.items())
    return InfluxQl(
        f'SELECT {columns} FROM "{measurement}" {HERE} GROUP BY time($__interval) fill(none)', ref_id
    )


def placed(panel: Any, title: str, width: int, height: int, *queries: InfluxQl) -> Any:
    return panel.title(title).datasource(SOURCE).span(width).height(height).targets(list(queries))


def chart(title: str, unit: str, *queries: InfluxQl, width: int = 12) -> Any:
    legend = common.VizLegendOptions().show_legend(True)
    return placed(timeseries.Panel(), title, width, 9, *queries).unit(unit).fill_opacity(8).legend(legend)


def steps(title: str, unit: str, *queries: InfluxQl) -> Any:
    return chart(title, unit, *queries, width=24).line_interpolation(LineInterpolation.STEP_AFTER)


def figure(title: str, unit: str, measurement: str, expression: str) -> Any:
    query = InfluxQl(f'SELECT {expression} AS "value" FROM "{measurement}" {HERE}')
    last = common.ReduceDataOptions().calcs(["lastNotNull"])
    return (
        placed(stat.Panel(), title, 6, 4, query)
        .unit(unit)
        .reduce_options(last)
        .color_mode(BigValueColorMode.NONE)
    )


def gain(field: str) -> str:
    return f'last("{field}") - first("{field}")'


def live() -> list[Any]:
    flows = {"Load": "load_w", "PV": "pv_w", "Wind": "wind_w", "Battery": "battery_w", "Grid": "grid_w"}
    states = {"Mode": "mode", "Battery": "battery_state", "Day phase": "day_phase", "Action": "power_balance"}
    states["Actuator"] = "actuator"
    commanded = {"Measured": "battery_w", "Wanted": "setpoint_w", "Commanded": "command_w"}
    commanded |= {"Commanded, at least": "command_min_w", "Commanded, at most": "command_max_w"}
    timeline = placed(statetimeline.Panel(), "States", 24, 7, select("states", states, "last"))
    changes = f'SELECT "region", "state", "reason" FROM "state_change" {HERE} ORDER BY time DESC LIMIT 200'
    return [
        figure("State of charge", "percent", "flows", 'last("soc_pct")'),
        figure("Load", "watt", "flows", 'last("load_w")'),
        figure("Battery (+ discharging)", "watt", "flows", 'last("battery_w")'),
        figure("Grid (+ importing)", "watt", "flows", 'last("grid_w")'),
        chart("Power", "watt", select("flows", flows), width=24),
        timeline.merge_values(True).color_scheme(
            dashboard.FieldColor().mode(FieldColorModeId.PALETTE_CLASSIC)
        ),
        chart("State of charge", "percent", select("flows", {"SoC": "soc_pct"})).min(0).max(100),
        chart("Battery power: command against measurement", "watt", select("flows", commanded)).description(
            "A battery that follows the meter by itself may run anywhere in the commanded range."
        ),
        placed(table.Panel(), "Why", 24, 9, InfluxQl(changes, form="table")),
    ]


def money() -> list[Any]:
    prices = {"Import": "import_price", "Export": "export_price"}
    planned_prices = {f"{label}, as planned": field for label, field in prices.items()}
    thresholds = {
        "Charge from the grid below": "grid_charge_below_pct",
        "Store surplus below": "store_surplus_below_pct",
        "Serve the load above": "serve_load_above_pct",
        "Export above": "export_above_pct",
    }
    parts = {"Bill": "saved_bill", "Wear": "saved_wear", "Peak charge": "saved_peak"}
    parts |= {"Energy in the battery": "saved_stored", "In all": "saved_total"}
    savings = {
        "Saved on the bill, against no battery": "saved_against_no_battery",
        "Saved on the bill, against self-consumption": "saved_bill",
        "Saved in wear, against self-consumption": "saved_wear",
        "Saved in all, against self-consumption": "saved_total",
    }
    return [
        figure("Bill", "none", "totals", gain("bill")).decimals(2).span(12),
        figure("Imported", "kwatth", "totals", gain("import_kwh")).span(12),
        *(figure(title, "none", "totals", gain(field)).decimals(2) for title, field in savings.items()),
        steps("Price per kWh", "none", select("prices", prices), select("plan", planned_prices, ref_id="B")),
        steps("Plan", "percent", select("plan", thresholds), select("flows", {"SoC": "soc_pct"}, ref_id="B")),
        chart("Saved against self-consumption so far", "none", select("totals", parts, "last")),
        chart(
            "Saved on the bill against no battery so far",
            "none",
            select("totals", {"Bill": "saved_against_no_battery"}, "last"),
        ),
    ]


def health() -> list[Any]:
    fades = {"Calendar": "calendar_fade_pct", "Cycles": "cycle_fade_pct"}
    by_depth = InfluxQl(
        f'SELECT last("cycles") FROM "cycles" {HERE} GROUP BY "depth_pct"', alias="to $tag_depth_pct %"
    )
    histogram = placed(bargauge.Panel(), "Cycles by depth", 24, 8, by_depth)
    soh = {"Health": "health_pct", "At least": "health_low_pct", "At most": "health_high_pct"}
    capacity = {"Measured": "measured_capacity_kwh", "Modelled": "capacity_kwh"}
    capacity |= {"At least": "measured_capacity_low_kwh", "At most": "measured_capacity_high_kwh"}
    latest = [
        figure("State of health (SoH)", "percent", "health", 'last("health_pct")'),
        figure("Capacity", "kwatth", "health", 'last("capacity_kwh")'),
        figure("Life left", "suffix: years", "health", 'last("remaining_life_years")').decimals(1),
        figure("Measured usable capacity", "kwatth", "health", 'last("measured_capacity_kwh")'),
        figure("Measured round-trip efficiency", "percentunit", "health", 'last("round_trip_efficiency")'),
        figure("Discharged since the first start", "kwatth", "totals", 'last("discharge_kwh")'),
    ]
    trends = [
        chart("State of health", "percent", select("health_daily", soh)),
        chart("Fade (degradation)", "percent", select("health_daily", fades)),
        chart("Usable capacity", "kwatth", select("health_daily", capacity)),
        chart(
            "Round-trip efficiency",
            "percentunit",
            select("health_daily", {"Measured": "round_trip_efficiency"}),
        ),
    ]
    return [
        *(panel.span(8).no_value("Not known yet").time_from("1d") for panel in latest),
        *trends,
        histogram.orientation(VizOrientation.VERTICAL)
        .display_mode(BarGaugeDisplayMode.BASIC)
        .time_from("1d"),
    ]


def service() -> list[Any]:
    dropped = {
        kind.replace("_", " "): f"dropped_{kind}"
        for kind in ("junk", "oversized", "retained", "out_of_order")
    }
    troubles = {"Faults": "faults", "Failed plans": "failed_plans", "Rejected batches": "rejected_batches"}
    return [
        chart("In failsafe", "bool", select("service", {"Failsafe": "failsafe"}, "max")),
        chart("Battery does not obey", "bool", select("service", {"Fault": "actuator_fault"}, "max")),
        chart("Age of the last measurement", "s", select("service", {"Age": "age_s"}, "max")),
        chart("Dropped messages since the start", "none", select("service", dropped, "last")),
        chart("Trouble since the start", "none", select("service", troubles, "last")),
        chart("Peak memory", "decbytes", select("service", {"Resident": "peak_memory_bytes"}, "max")),
        chart("Spool", "decbytes", select("service", {"Waiting on disk": "spool_bytes"}, "max"), width=24),
    ]


def board(name: str, title: str, start: str, end: str, panels: list[Any]) -> Any:
    source = dashboard.DatasourceVariable("source").label("Source").type("influxdb")
    site = (
        dashboard.QueryVariable("site")
        .label("Site")
        .datasource(SOURCE)
        .refresh(VariableRefresh.ON_DASHBOARD_LOAD)
    )
    builder = (
        dashboard.Dashboard(f"Cellward: {title}")
        .uid(f"cellward-{name}")
        .tags(["cellward"])
        .time(start, end)
        .refresh("30s")
        .with_variable(source.current(VariableOption(text="Cellward", value="cellward")))
        .with_variable(site.query('SHOW TAG VALUES WITH KEY = "site"'))
    )
    for number, panel in enumerate(panels, start=1):
        builder.with_panel(panel.id(number))
    return builder.build()


def alert(name: str, title: str, field: str, above: float, without_data: Any) -> Any:
    """Fires when the field has been above the limit for a minute."""
    text = f'SELECT min("{field}") FROM "service" WHERE $timeFilter GROUP BY time(1m), "site" fill(none)'
    source = alerting.Query("A").datasource_uid("cellward").model(InfluxQl(text))
    expressions = {
        "B": expr.TypeReduce().ref_id("B").expression("A").reducer("last"),
        "C": expr.TypeMath().ref_id("C").expression(f"$B > {above}"),
    }
    rule = alerting.Rule(title).uid(f"cellward-{name}").condition("C").for_val("1m")
    rule.with_query(source.relative_time_range(RelativeTimeRange(from_val=300, to=0)))
    for ref_id, model in expressions.items():
        rule.with_query(alerting.Query(ref_id).datasource_uid("__expr__").model(model))
    built = rule.no_data_state(without_data).exec_err_state("Error").build().to_json()
    # These belong to Grafana's HTTP API; in a provisioning file the group says them.
    return {key: value for key, value in built.items() if key not in ("folderUID", "orgID", "ruleGroup")}


def files() -> dict[str, str]:
    boards = [
        ("live", "Live", "now-6h", "now", live()),
        ("money", "Prices, plan and savings", "now-2d", "now+36h", money()),
        ("health", "Battery health", "now-90d", "now", health()),
        ("service", "Service health", "now-24h", "now", service()),
    ]
    rules = [
        alert("stale", "Cellward has no fresh data", "age_s", 60, "Alerting"),
        alert("failsafe", "Cellward is in failsafe", "failsafe", 0, "OK"),
        alert("actuator", "The battery does not obey Cellward", "actuator_fault", 0, "OK"),
    ]
    group = {"orgId": 1, "name": "Cellward", "folder": "Cellward", "interval": "1m", "rules": rules}
    documents = {f"dashboards/{one[0]}.json": board(*one) for one in boards}
    documents["provisioning/alerting/cellward.json"] = {"apiVersion": 1, "groups": [group]}
    removals = [{"orgId": 1, "uid": rule["uid"]} for rule in rules]
    documents["remove-alerts.json"] = {"apiVersion": 1, "deleteRules": removals}  # for uninstalling
    return {
        name: json.dumps(one, cls=JSONEncoder, indent=1, sort_keys=True) + "\n"
        for name, one in documents.items()
    }


if __name__ == "__main__":
    for file_name, content in files().items():
        path = Path(__file__).parent / file_name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(content)
