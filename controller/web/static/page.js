// Polls the controller and fills in the page. Text goes in through textContent only.
import { drawPlan } from "./chart.js";

const POLL_MS = 1000;
const IDLE_W = 10;
const ACTIONS = {
  import: "Holding the battery",
  export: "Not storing the surplus",
  local_discharge: "Running on the battery",
  local_charge: "Storing the surplus",
  grid_charge: "Charging from the grid",
  battery_export: "Exporting from the battery",
};
const MODES = {
  starting: "Starting",
  manual: "Under manual control",
  failsafe: "The battery runs by itself",
  stopping: "Stopping",
};
const ROLES = {
  monitor: "Monitor only: no setpoint is sent.",
  dry_run: "Dry run: no setpoint is sent.",
  standby: "On standby: another controller commands this site.",
};

const element = (id) => document.getElementById(id);
const show = (id, text) => { element(id).textContent = text ?? ""; };
const sentence = (text) => (text ? `${text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "").replaceAll(" %", "\u00a0%")}.` : "");
const power = (watts) => (Math.abs(watts) < 1000 ? `${Math.abs(watts).toFixed(0)} W` : `${Math.abs(watts / 1000).toFixed(2)} kW`);

let status = null;
let plan = { slots: [] };

function clock(timeS) {
  const format = { weekday: "short", hour: "2-digit", minute: "2-digit", hourCycle: "h23", timeZone: status.timezone };
  return new Date(timeS * 1000).toLocaleString("en-GB", format).replace(",", "");
}

function money(amount, digits = 2) {
  const format = { style: "currency", currency: status.currency, minimumFractionDigits: digits };
  return (Math.abs(amount) < 0.5 * 10 ** -digits ? 0 : amount).toLocaleString("en-GB", format);
}

const price = (perKwh) => (perKwh === null ? "unknown" : `${money(perKwh, 3)}/kWh`);

function showFlow(id, watts, words) {
  const node = element(id), active = Math.abs(watts ?? 0) >= IDLE_W;
  node.querySelector(".value:not(#soc)").textContent = watts === null ? "–" : power(watts);
  node.querySelector(".wire").classList.toggle("active", active);
  node.querySelector(".wire").classList.toggle("reversed", watts < 0);
  if (words) node.querySelector(".word").textContent = words[active ? (watts > 0 ? 1 : 2) : 0];
}

function showFlows() {
  for (const id of ["pv", "wind", "load"]) showFlow(id, status[`${id}_w`]);
  showFlow("grid", status.grid_w, ["Grid", "Importing", "Exporting"]);
  showFlow("battery", status.battery_w, ["Battery", "Discharging", "Charging"]);
  element("wind").classList.toggle("absent", !status.totals.wind_kwh);
  show("soc", status.soc_pct === null ? "–" : `${status.soc_pct.toFixed(0)} %`);
  element("ring").style.strokeDasharray = `${status.soc_pct ?? 0} 100`;
}

function showState() {
  show("site", status.site);
  show("clock", clock(status.time));
  show("mode", status.mode);
  element("mode").className = `pill ${status.mode}`;
  show("action", MODES[status.mode] ?? ACTIONS[status.power_balance]);
  const left = status.manual_left_s ? ` It ends in ${Math.ceil(status.manual_left_s / 60)} min.` : "";
  show("reason", sentence(status.reason) + left);
  show("plan-reason", sentence(status.plan_reason));
  show("notices", [ROLES[status.role], ...status.warnings.map(sentence)].filter(Boolean).join("\n"));
  show("strategy", status.strategy.replaceAll("_", " "));
  show("reserve", `${status.reserve_pct} %`);
  show("import-price", price(status.import_price));
  show("export-price", price(status.export_price));
}

function showSavings({ totals }) {
  show("saved-none", money(totals.saved_against_no_battery));
  show("saved-self", money(totals.saved_against_self_consumption));
  const exchange = `${totals.import_kwh.toFixed(1)} kWh in and ${totals.export_kwh.toFixed(1)} kWh out`;
  show("totals", `Since the first start: ${exchange}, for ${money(totals.bill)}. Wear and peak charges are not counted.`);
}

function showHealth({ health }) {
  const year = (date) => date.slice(0, 4);
  show("health-pct", `${health.health_pct.toFixed(1)} %`);
  show("capacity", `${health.capacity_kwh.toFixed(2)} kWh of capacity`);
  show("life", health.remaining_life_years === null ? "–" : `${health.remaining_life_years.toFixed(1)} years`);
  const range = health.end_of_life_earliest ? `; ends ${year(health.end_of_life_earliest)}–${year(health.end_of_life_latest)}` : "";
  show("life-range", `left at this use${range}`);
  const fade = `Lost to time ${health.calendar_fade_pct.toFixed(2)} %, to cycling ${health.cycle_fade_pct.toFixed(2)} %.`;
  show("fade", `${fade} ${sentence(health.measurement)}`);
}

function showPlan() {
  if (!status) return;
  drawPlan(element("chart"), plan.slots, status, clock, (slot) => {
    show("slot", `${clock(slot.start)}, ${price(slot.import_price)}: ${sentence(slot.reason)}`);
  });
}

async function read(path) {
  const reply = await fetch(path, { signal: AbortSignal.timeout(5000) });
  if (!reply.ok) throw new Error(`${path}: ${reply.status}`);
  return reply.json();
}

async function poll() {
  let isOnline = true;
  try {
    status = await read("api/status");
    if (status.plan_time !== plan.time) plan = await read("api/plan");
  } catch {
    isOnline = false;
  }
  setTimeout(poll, POLL_MS);
  document.body.classList.toggle("offline", !isOnline);
  if (!isOnline) {
    show("mode", "no connection");
    element("mode").className = "pill";
    return;
  }
  for (const part of [showFlows, showState, showSavings, showHealth, showPlan]) part(status);
}

addEventListener("resize", showPlan);
poll();
