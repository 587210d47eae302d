// The present: flows, what the battery does and why, the device, and warnings.
import { clock, element, percent, power, price, sentence, show, showNotices, showRows, words } from "./text.js";

const IDLE_W = 10;
const CLEAR_W = 100;
const MODES = { starting: "Starting", failsafe: "The battery runs by itself", stopping: "Stopping" };
const ROLES = {
  monitor: { text: "Cellward only watches, and commands nothing.", advice: "To let it command, run `cellward setup` and pass the exercise." },
  dry_run: { text: "This is a dry run: Cellward decides, but commands nothing.", advice: "Start it without `--dry-run` when you are content." },
  standby: { text: "On standby: another controller commands this site." },
};
const ACTUATOR = {
  released: "Under its own control",
  arming: "Being taken over",
  commanding: "Following Cellward",
  releasing: "Being handed back",
  fault: "Not obeying",
};

function showFlow(id, watts, labels) {
  const node = element(id), active = Math.abs(watts ?? 0) >= IDLE_W;
  node.querySelector(".value:not(#soc)").textContent = watts === null ? "–" : power(watts);
  node.querySelector(".wire").classList.toggle("active", active);
  node.querySelector(".wire").classList.toggle("reversed", watts < 0);
  if (labels) node.querySelector(".word").textContent = labels[active ? (watts > 0 ? 1 : 2) : 0];
}

function showFlows(status) {
  for (const id of ["pv", "wind", "load"]) showFlow(id, status[`${id}_w`]);
  showFlow("grid", status.grid_w, ["Grid", "Importing", "Exporting"]);
  showFlow("battery", status.battery_w, ["Battery", "Discharging", "Charging"]);
  element("wind").classList.toggle("absent", !status.totals.wind_kwh);
  show("soc", status.soc_pct === null ? "–" : percent(status.soc_pct));
  element("ring").style.strokeDasharray = `${status.soc_pct ?? 0} 100`;
}

/** From the flows and not from the wish, so that it is true of a device that does not obey. */
function headline({ mode, battery_w: batteryW, grid_w: gridW }) {
  if (MODES[mode] || batteryW === null) return MODES[mode] ?? MODES.starting;
  const clearW = Math.max(CLEAR_W, Math.abs(batteryW) / 4);
  if (batteryW <= -IDLE_W) return gridW > clearW ? "Charging from the grid" : "Storing the surplus";
  if (batteryW >= IDLE_W) return gridW < -clearW ? "Exporting from the battery" : "Running on the battery";
  if (Math.abs(gridW) < IDLE_W) return "The battery rests";
  return gridW > 0 ? "Running on the grid" : "Exporting the surplus";
}

/** A plan speaks of what it expected. When the opposite happens, it says so first. */
function planReason(status, plan) {
  const slot = plan.slots.find((one) => one.start <= status.time && status.time < one.end);
  if (!status.plan_reason || !slot || status.load_w === null) return sentence(status.plan_reason);
  const netW = status.load_w - status.pv_w - status.wind_w, expectedW = slot.load_w - slot.generation_w;
  if (netW < -IDLE_W && expectedW >= 0 && /^serve/i.test(status.plan_reason)) {
    return `The plan expected no surplus now. Once it is over: ${sentence(status.plan_reason)}`;
  }
  if (netW > IDLE_W && expectedW < 0 && /^store/i.test(status.plan_reason)) {
    return `The plan expected a surplus now. Once there is one: ${sentence(status.plan_reason)}`;
  }
  return sentence(status.plan_reason);
}

function showDevice(status) {
  const signed = (watts) => (Math.abs(watts) < IDLE_W ? "rest" : `${watts < 0 ? "charge" : "discharge"} ${power(watts)}`);
  show("device-state", ACTUATOR[status.actuator]);
  show("device-reason", sentence(status.actuator_reason));
  showRows("device-facts", [
    ["Last command", typeof status.command_w === "number" && signed(status.command_w)],
    ["Last reading", status.ticks ? `${status.age_s.toFixed(0)} s ago` : "none yet"],
    ["Prices from", status.price_source ? words(status.price_source).replace("mqtt", "MQTT or the tariff") : "nowhere at present"],
    ["Sun forecast from", status.forecast_source ? words(status.forecast_source).replace("mqtt", "past days or MQTT") : "past days"],
    ["Cellward", status.version],
  ]);
}

function showPill(text, tone) {
  show("mode", text);
  element("mode").className = `pill ${tone}`;
}

export function showNow(status, plan) {
  const isFault = status.actuator === "fault", isPaused = status.orders.some((order) => order.kind === "pause");
  showFlows(status);
  showDevice(status);
  show("site", status.site);
  show("clock", clock(status.time));
  showPill(isFault ? "fault" : isPaused && status.mode === "manual" ? "paused" : status.mode, isFault ? "" : status.mode);
  show("action", headline(status));
  show("reason", sentence(status.reason));
  show("plan-reason", planReason(status, plan));
  show("strategy", words(status.strategy));
  show("reserve", `${status.reserve_pct} %`);
  show("import-price", price(status.import_price));
  show("export-price", price(status.export_price));
  const tone = isFault || status.mode === "failsafe" ? "fail" : "";
  const warnings = status.warnings.map((text, index) => ({ text: sentence(text), advice: status.advice[index], tone }));
  showNotices(element("notices"), [ROLES[status.role], ...warnings].filter(Boolean));
}

export function showOffline() {
  showPill("no connection", "");
  const advice = "See that the service runs. If it has stopped, the figures below are its last.";
  showNotices(element("notices"), [{ text: "Cellward does not answer.", advice, tone: "fail" }]);
}
