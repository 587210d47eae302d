// Logging in, giving orders, and the list of those in force.
import { request, takeFromLink } from "./api.js";
import { element, fill, hourAndMinute, isoDate, make, sentence, show, words } from "./text.js";

const DAY_S = 86400;
const KEY_NAME = `cellward key ${location.pathname}`;
const SPANS = { "1h": "1 hour", "2h": "2 hours", "4h": "4 hours", "12h": "12 hours", "1d": "1 day", "3d": "3 days", "7d": "1 week" };
const STRATEGIES = {
  lifetime: "The lowest bill plus battery wear, from prices and forecasts.",
  self_consumption: "Stores surplus and serves the home, as the battery would by itself.",
  day_phase: "Fixed rules for cheap and dear hours, by day and by night.",
  night_reserve: "Charges only as far as the night needs, to spare the battery.",
  smoothing: "Evens out quick swings of sun and wind.",
  energy_blocks: "Keeps the exchange with the grid steady within each block of time.",
  peak_shaving: "Keeps the month's highest draw from the grid low.",
};
// What each dialog says beside its fields.
const FIXED = { charge: { mode: "charge" }, hold: { mode: "hold" }, pause: { mode: "pause" }, away: { away: true } };

let facts, refresh, status;
let key = stored((storage) => storage.getItem(KEY_NAME));

/** A browser may forbid storage, and the login then lasts as long as the page. */
function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

const maySteer = () => facts.access === "granted" || (facts.access === "login" && Boolean(key));

function setKey(newKey) {
  key = newKey;
  stored((storage) => (key ? storage.setItem(KEY_NAME, key) : storage.removeItem(KEY_NAME)));
  element("controls").hidden = !maySteer();
  element("login").hidden = facts.access !== "login" || maySteer();
  element("log-out").hidden = facts.access !== "login" || !maySteer();
  element("read-only").hidden = facts.access !== "read_only";
}

async function logIn(token) {
  try {
    setKey((await request("api/login", { body: {}, key: token })).key);
    show("steer-error", "");
    element("login").reset();
  } catch (refusal) {
    show("steer-error", refusal.message);
  }
}

/** Says whether the dialog may close. A refusal goes into `errorNode`. */
async function send(command, errorNode) {
  try {
    await request("api/command", { body: command, key });
    errorNode.textContent = "";
    refresh();
    return true;
  } catch (refusal) {
    if (refusal.status === 401) {
      setKey(null);
      show("steer-error", "The token has changed, and the order was not given. Log in again.");
      return true;
    }
    errorNode.textContent = sentence(refusal.message);
    return false;
  }
}

function commandOf(name, form) {
  const value = (field) => ({ number: field.valueAsNumber, checkbox: field.checked }[field.type] ?? field.value);
  const fields = [...form.elements].filter((field) => field.name && field.value !== "");
  return { ...FIXED[name], ...Object.fromEntries(fields.map((field) => [field.name, value(field)])) };
}

function defaults(name) {
  const at = (days, time) => `${isoDate(status.time + days * DAY_S)}T${time}`, firstDay = hourAndMinute(status.time) < "16:00" ? 0 : 1;
  return {
    charge: { soc_pct: facts.soc_max_pct },
    goal: { goal_pct: Math.min(90, facts.soc_max_pct), by: at(firstDay, "18:00"), until: at(firstDay + 1, "12:00") },
    away: { until: at(7, "18:00") },
    reserve: { reserve_pct: status.reserve_pct },
    strategy: { strategy: status.strategy },
  }[name] ?? {};
}

function prepare(button) {
  const name = button.dataset.opens, dialog = element(`${name}-dialog`), form = dialog.querySelector("form");
  form.append(element("dialog-end").content.cloneNode(true));
  const error = form.querySelector(".error");
  for (const level of form.querySelectorAll("[type=number]")) level.max = facts.soc_max_pct;
  for (const select of form.querySelectorAll("[data-spans]")) {
    const usual = select.dataset.spans, spans = usual ? SPANS : { "": "As long as I leave it", ...SPANS };
    select.append(...Object.entries(spans).map(([value, text]) => make("option", { value, defaultSelected: value === usual }, text)));
  }
  form.querySelector("[type=button]").onclick = () => dialog.close();
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (await send(commandOf(name, form), error)) dialog.close();
  };
  button.onclick = () => {
    form.reset();
    error.textContent = "";
    for (const [field, value] of Object.entries(defaults(name))) form.elements[field].value = value;
    form.dispatchEvent(new Event("change"));
    dialog.showModal();
  };
}

export function startOrders(siteFacts, refreshPage) {
  [facts, refresh] = [siteFacts, refreshPage];
  const form = element("strategy-dialog").querySelector("form");
  form.elements.strategy.append(...facts.strategies.map((value) => make("option", { value }, words(value))));
  form.onchange = () => show("strategy-help", STRATEGIES[form.elements.strategy.value]);
  document.querySelectorAll("[data-opens]").forEach(prepare);
  element("log-out").onclick = () => setKey(null);
  element("login").onsubmit = (event) => {
    event.preventDefault();
    logIn(event.target.elements.token.value);
  };
  setKey(key);
  const token = takeFromLink("token");
  if (token) logIn(token);
}

export function showOrders(present) {
  status = present;
  const item = ({ name, text }) => {
    const onclick = () => send({ cancel: name }, element("steer-error"));
    return make("li", {}, make("span", {}, sentence(text)), maySteer() && make("button", { onclick, ariaLabel: `Cancel: ${text}` }, "Cancel"));
  };
  fill(element("orders"), [status.orders, maySteer()], ([orders]) => orders.map(item));
}
