// State of health (SoH), the life that is left, and what has been learnt about the battery.
import { percent, price, sentence, show, showRows } from "./text.js";

const YEAR_MS = 365.25 * 86400 * 1000;
const FAR_YEARS = 25;

const years = (count) => (count > FAR_YEARS ? `over ${FAR_YEARS}` : count.toFixed(count < 2 ? 1 : 0));

function lifeRange(health, nowS) {
  if (!health.end_of_life_earliest) return "";
  const left = (day) => (day ? Math.max((Date.parse(day) - 1000 * nowS) / YEAR_MS, 0) : Infinity);
  const range = `${years(left(health.end_of_life_earliest))} to ${years(left(health.end_of_life_latest))} years`;
  return health.basis === "measured"
    ? `Going by the measured loss of capacity, it has ${range} left.`
    : "These are a model's figures for a typical battery. Yours may age at half or twice that pace, until its own has been measured.";
}

export function showHealth({ health, time }) {
  const known = (value, text) => typeof value === "number" && text(value);
  const life = health.remaining_life_years;
  show("health-pct", `${health.health_pct.toFixed(1)} %`);
  show("capacity", `${health.capacity_kwh.toFixed(1)} kWh of capacity`);
  show("life", life === null ? "–" : `${years(life)} years`);
  show("life-range", lifeRange(health, time));
  const range = () => `${health.measured_capacity_low_kwh.toFixed(1)} to ${health.measured_capacity_high_kwh.toFixed(1)}`;
  showRows("learnt", [
    ["Usable capacity", known(health.measured_capacity_kwh, (kwh) => `${kwh.toFixed(1)} kWh (${range()})`)],
    ["Round-trip efficiency", known(health.round_trip_efficiency, (share) => percent(100 * share))],
    ["Standby draw", known(health.standby_w, (watts) => `${watts.toFixed(0)} W`)],
    ["Charging slows above", known(health.taper_from_pct, percent)],
    ["Wear of a typical cycle", known(health.wear_per_kwh, price)],
    ["Lost to time, to cycling", `${health.calendar_fade_pct.toFixed(2)} %, ${health.cycle_fade_pct.toFixed(2)} %`],
  ]);
  show("fade", sentence(health.measurement));
}
