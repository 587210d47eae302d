// The plan: prices, trading and the expected charge, and the forecast that it rests on.
import { drawChart, moveNow } from "./chart.js";
import { element, percent, power, price, sentence, show, site } from "./text.js";

let drawn = null;
let nowS = 0;

function kindOf(slot, socBefore) {
  const rise = slot.expected_soc_pct - socBefore;
  if (slot.grid_charge_below_pct > socBefore + 1 && rise > 0 && slot.expected_soc_pct <= slot.grid_charge_below_pct + 0.1) return "buy";
  if (slot.export_above_pct < socBefore - 1 && rise < 0) return "sell";
  return slot.price_is_estimate ? "estimate" : "price";
}

export function showPlan(status, plan) {
  nowS = status.time;
  if (plan === drawn) {
    for (const id of ["chart", "forecast-chart"]) moveNow(element(id));
    return;
  }
  drawn = plan;
  const { slots } = plan, edges = [...slots.map((slot) => slot.start), slots.at(-1)?.end];
  const kinds = slots.map((slot, index) => kindOf(slot, slots[index - 1]?.expected_soc_pct ?? plan.soc_pct));
  const prices = (kind, label, tone) =>
    ({ label, tone, shape: "area", format: price, values: slots.map((slot, index) => (kinds[index] === kind ? slot.import_price : null)) });
  const kilowatts = (key) => ({ format: (kw) => power(1000 * kw), values: slots.map((slot) => slot[key] / 1000) });
  const common = { edges, nowS: () => nowS, whenEmpty: "There is no plan yet." };
  drawChart(element("chart"), {
    ...common,
    title: "Import price and planned charge for the next two days",
    height: 200,
    series: [
      prices("price", `Import price, ${site.currency}/kWh`, "price"),
      prices("estimate", "Estimated", "estimate"),
      prices("buy", "Charge from the grid", "grid"),
      prices("sell", "Export from the battery", "pv"),
      { label: "Expected charge", tone: "battery", shape: "line", isPercent: true, format: percent, first: plan.soc_pct, values: slots.map((slot) => slot.expected_soc_pct) },
    ],
    onPoint: (index) => show("slot", index < 0 ? "Point at a time to see why." : sentence(slots[index].reason)),
  });
  drawChart(element("forecast-chart"), {
    ...common,
    title: "Forecast of generation and load for the next two days",
    height: 120,
    series: [
      { label: status.totals.wind_kwh ? "Sun and wind, kW" : "Sun, kW", tone: "pv", shape: "area", isPale: true, ...kilowatts("generation_w") },
      { label: "Home", tone: "load", shape: "step", ...kilowatts("load_w") },
    ],
  });
}
