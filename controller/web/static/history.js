// A day, a week or a month: what flowed, what was planned, and what was saved.
import { request } from "./api.js";
import { drawChart, isPointedAt } from "./chart.js";
import { date, element, energy, local, money, percent, price, show, site } from "./text.js";

const QUARTER_S = 900;
const SETTLED_DAYS = 30;
const PRESENT = { day: "Today", week: "This week", month: "This month" };

const view = { period: "day", back: 0 };
let loadedQuarter = null;
let latest = 0;
let status = null;

async function load() {
  const ticket = ++latest;
  const report = await request(`api/history?period=${view.period}&back=${view.back}`).catch(() => null);
  if (ticket !== latest) return;
  if (!report) loadedQuarter = null;
  else for (const part of [showPeriod, showCharts, showSums]) part(report);
}

function showPeriod({ period, back, edges, has_earlier: hasEarlier }) {
  const names = {
    day: `${local(edges[0], { weekday: "short" })} ${date(edges[0])}`,
    week: `${date(edges[0])} – ${date(edges.at(-1) - 1)}`,
    month: local(edges[0], { month: "long", year: "numeric" }),
  };
  show("period", back ? names[period] : PRESENT[period]);
  element("earlier").disabled = !hasEarlier;
  element("later").disabled = back === 0;
}

function showCharts({ period, edges, series }) {
  // A month shows each day's energy, and shorter periods the mean power.
  const isDaily = period === "month", unit = isDaily ? "kWh a day" : "kW";
  const format = (value) => `${value.toFixed(isDaily ? 1 : 2)} ${isDaily ? "kWh" : "kW"}`;
  const each = (amount) => series.seen_s.map((seenS, at) => (seenS ? amount(at, seenS / 3600) : null));
  const flow = (kwh) => ({ format, values: each((at, hours) => kwh(at) / (isDaily ? 1 : hours)) });
  const planned = (watts) => ({ format, values: each((at, hours) => (watts[at] === null ? null : (watts[at] / 1000) * (isDaily ? hours : 1))) });
  const common = { edges, height: 190, whenEmpty: "Nothing is recorded for this time yet." };
  const battery = { label: "Battery, out less in", tone: "battery", shape: "step", ...flow((at) => series.discharge_kwh[at] - series.charge_kwh[at]) };
  drawChart(element("flows-chart"), {
    ...common,
    title: "Generation, load, grid and battery",
    series: [
      { label: `Generated, ${unit}`, tone: "pv", shape: "area", isPale: true, ...flow((at) => series.pv_kwh[at] + series.wind_kwh[at]) },
      { label: "Forecast", tone: "warn", shape: "dashed", isMean: true, ...planned(series.planned_sun_w) },
      { label: "Grid, bought less sold", tone: "grid", shape: "area", isPale: true, ...flow((at) => series.import_kwh[at] - series.export_kwh[at]) },
      { label: "Home", tone: "load", shape: "step", ...flow((at) => series.load_kwh[at]) },
      ...(period === "day" ? [battery] : []),
    ],
  });
  const charge = { isPercent: true, format: percent, isMean: isDaily };
  drawChart(element("soc-chart"), {
    ...common,
    title: "Import price, and the battery's charge as planned and as it was",
    series: [
      { label: `Import price, ${site.currency}/kWh`, tone: "price", shape: "area", isPale: true, format: price, values: series.import_price },
      { label: isDaily ? "Mean charge" : "Charge", tone: "battery", shape: "line", ...charge, values: series.soc_pct },
      { label: "Planned", tone: "ink", shape: "dashed", ...charge, values: series.planned_soc_pct },
    ],
  });
}

function showSums({ sums }) {
  const gain = (amount) => money(amount, 2, "exceptZero");
  for (const part of ["total", "bill", "wear", "peak", "stored"]) show(`saved-${part}`, gain(sums[`saved_${part}`]));
  const isYoung = status.time - status.saved_since < SETTLED_DAYS * 86400;
  const since = status.saved_since ? `Since ${date(status.saved_since)}: ${gain(status.totals.saved_total)}. ` : "";
  show("saved-note", `${since}Wear is a model's estimate${isYoung ? ", and a few weeks say little about a year" : ""}.`);
  show("sum-generated", energy(sums.pv_kwh + sums.wind_kwh));
  for (const part of ["load", "import", "export"]) show(`sum-${part}`, energy(sums[`${part}_kwh`]));
  show("sum-bill", money(sums.bill));
  show("sum-bare", money(sums.bill + sums.saved_against_no_battery));
}

/** Loads the period again when a quarter-hour has ended, unless someone is reading a chart. */
export function followHistory(present) {
  status = present;
  const quarter = Math.floor(status.time / QUARTER_S);
  if (quarter === loadedQuarter || ["flows-chart", "soc-chart"].some((id) => isPointedAt(element(id)))) return;
  loadedQuarter = quarter;
  load();
}

function change(changes) {
  Object.assign(view, changes);
  for (const tab of tabs) tab.ariaPressed = String(tab.dataset.period === view.period);
  if (status) load();
}

const tabs = document.querySelectorAll("[data-period]");
for (const tab of tabs) tab.onclick = () => change({ period: tab.dataset.period, back: 0 });
element("earlier").onclick = () => change({ back: view.back + 1 });
element("later").onclick = () => change({ back: Math.max(view.back - 1, 0) });
