// Leads through the steps. The answers stay in this page until the owner saves them.
import { request, takeFromLink } from "./api.js";
import { drawChart } from "./chart.js";
import { field } from "./fields.js";
import { element, fill, make, power, price, sentence, show, showNotices, showRows, site, words } from "./text.js";

const KEY_NAME = "cellward set-up key";
const POLL_MS = 1000;
const EXERCISE = { name: "exercise", title: "Exercise", questions: [] };
const ENTITY = "device.home_assistant.signals.";
const flow = (positive, negative) => (watts) => (Math.round(watts) ? `${watts > 0 ? positive : negative} ${power(watts)}` : "0 W");
const READINGS = {
  soc_pct: ["Charge", (pct) => `${pct.toFixed(0)} %`],
  battery_w: ["Battery", flow("discharging", "charging")],
  grid_w: ["Grid", flow("importing", "exporting")],
  pv_w: ["Solar", (watts) => `${watts < 0 ? "−" : ""}${power(watts)}`],
  load_w: ["Home", (watts) => `${watts < 0 ? "−" : ""}${power(watts)}`],
  temp_c: ["Temperature", (degrees) => `${degrees.toFixed(0)} °C`],
};

let key = sessionStorage.getItem(KEY_NAME);
let form, steps, fields, saved;
let at = 0;
let doubted = ""; // the answers whose doubts the owner has seen
let ticket = 0; // rises whenever what is being fetched no longer matters

const ask = (name, body = {}) => request(`api/${name}`, { body, key, timeoutS: 60 });
const pause = () => new Promise((resolve) => setTimeout(resolve, POLL_MS));
const named = (name) => fields.flat().find((one) => one.question.key === name && !one.box.hidden);
const labelOf = (name) => fields.flat().find((one) => one.question.key === name)?.question.label ?? words(name);

/** Of the steps up to `last`. It also hides the questions that those answers make pointless. */
function answers(last = at) {
  const all = {}, given = {};
  fields.forEach((some, step) => {
    for (const { question, box, answer } of some) {
      const isAsked = !question.when.length || question.when.some(([name, values]) => values.includes(all[name]));
      box.hidden = !isAsked || form.fixed.includes(question.key);
      if (box.hidden) continue;
      all[question.key] = answer();
      if (step <= last) given[question.key] = answer();
    }
  });
  return given;
}

const notices = (findings) => findings.map(({ name, verdict, detail }) => ({ text: sentence(labelOf(name)).slice(0, -1), advice: sentence(detail), tone: verdict }));
const showFindings = (findings) => showNotices(element("findings"), notices(findings));

function showError(message) {
  show("error", sentence(message));
  for (const { question, node } of fields[at]) node.ariaInvalid = message.includes(`${question.label}:`) ? "true" : null;
}

/** Runs what a button starts, and shows a refusal in place of its result. */
async function attempt(button, work) {
  showError("");
  button.disabled = true;
  try {
    await work();
  } catch (refusal) {
    showError(refusal.message);
  } finally {
    button.disabled = false;
  }
}

async function listen() {
  const own = ++ticket;
  while (own === ticket) {
    const { signals, findings } = await ask("readings", answers());
    if (own !== ticket) return;
    const known = Object.keys(READINGS).flatMap((wanted) => signals.filter(({ name }) => name === wanted));
    showRows("readings", known.map(({ name, value, problem }) => [READINGS[name][0], value === null ? problem : READINGS[name][1](value)]));
    showFindings(findings);
    await pause();
  }
}

async function findEntities() {
  const given = answers(0), stand = (name) => [name, given[name] ?? "sensor.unknown"];
  const signals = Object.keys(given).filter((name) => name.startsWith(ENTITY));
  const { options, prefixes } = await ask("entities", { ...given, ...Object.fromEntries(signals.map(stand)) });
  for (const { question, node, suggest } of fields.flat().filter((one) => options[one.question.key])) {
    suggest(options[question.key]);
    node.value ||= options[question.key][0]?.[0] ?? "";
  }
  if (prefixes[given.make]) named("device.home_assistant.prefix").node.value = prefixes[given.make];
  const others = Object.keys(prefixes).filter((name) => name !== given.make).join(", ");
  const detail = `it answers${others ? `, and has the entities of a ready-made choice: ${others}` : ""}`;
  showFindings([{ name: "Home Assistant", verdict: "ok", detail }]);
}

async function showPrices() {
  const own = ++ticket, chart = { title: "Today's import and export price", height: 170, nowS: () => Date.now() / 1000 };
  const reply = await ask("prices", answers()).catch((refusal) => ({ refusal }));
  if (own !== ticket) return;
  Object.assign(site, reply.site);
  const known = (reply.import ?? []).filter((one) => one !== null), [low, high] = [Math.min(...known), Math.max(...known)];
  const series = reply.refusal ? [] : [
    { label: `You pay, ${site.currency}/kWh`, tone: "price", shape: "area", format: price, values: reply.import },
    { label: "You are paid", tone: "pv", shape: "step", format: price, values: reply.export },
  ];
  drawChart(element("price-chart"), { ...chart, edges: reply.edges, series, whenEmpty: sentence(reply.refusal?.message) || "No prices are known for today." });
  show("price-range", known.length ? `Today you pay ${low === high ? price(low) : `from ${price(low)} to ${price(high)}`}.` : "");
  showFindings((reply.findings ?? []).filter(({ verdict }) => verdict !== "ok"));
}

async function showWear() {
  const own = ++ticket, reply = await ask("review", answers()).catch(() => null);
  if (own === ticket) show("wear", reply ? `Each kWh that the battery delivers then costs about ${reply.wear_per_kwh.toFixed(3)} in wear.` : "");
}

async function followExercise(first) {
  for (let state = await first; ; state = await ask("exercise")) {
    show("exercise", state.is_running ? "Stop" : state.findings.length ? "Try again" : "Start the exercise");
    element("exercise").onclick = () => (state.is_running ? ask("exercise/stop") : followExercise(ask("exercise/start"))).catch((refusal) => showError(refusal.message));
    fill(element("progress"), state.is_running ? state.progress : [], (lines) => lines.map((line) => make("li", {}, sentence(line))));
    showFindings(state.findings);
    element("may-command").hidden = !(state.has_passed && saved.is_monitored);
    for (const button of document.querySelectorAll("#back, #next, nav button")) button.disabled = state.is_running;
    if (!state.is_running) return;
    await pause();
  }
}

function startExercise() {
  const until = saved.is_monitored ? " Until it has passed, Cellward only watches." : "";
  show("intro", `The settings are saved. ${saved.offer ? saved.offer.replace(/^This/, "The exercise").replace("Ctrl-C", "Stop") + until : "This device takes no commands, so Cellward will only watch it."}`);
  element("exercise").hidden = !saved.offer;
  followExercise(ask("exercise")).catch((refusal) => showError(refusal.message));
}

/** While typing and not on leaving the field, or the button would move away under the pointer. */
function forgetDoubts() {
  show("next", { page: "Save", exercise: "Finish" }[steps[at].name] ?? "Next");
  showNotices(element("doubts"), []);
  showError("");
}

function onChange() {
  const given = answers(), chosen = [given.make, given.meter];
  ticket++;
  if (steps[at].name === "device") {
    fill(element("notes"), chosen.flatMap((name) => form.notes[name] ?? []), (notes) => notes.map((note) => make("li", {}, note.replaceAll("`", ""))));
    element("find").hidden = !Object.keys(given).some((name) => name.startsWith("device.home_assistant."));
    showRows("readings", []);
    showFindings([]);
  }
  ({ battery: showWear, tariff: showPrices })[steps[at].name]?.();
}

function goTo(step) {
  at = step;
  const tab = ({ title }, index) => make("button", { disabled: index > at, ariaCurrent: index === at ? "step" : null, onclick: () => goTo(index) }, title);
  element("steps").replaceChildren(...steps.map(tab));
  element("fields").replaceChildren(...fields[at].map(({ box }) => box));
  for (const part of document.querySelectorAll("[data-step]")) part.hidden = part.dataset.step !== steps[at].name;
  element("back").hidden = at === 0;
  show("title", steps[at].title);
  show("intro", steps[at].intro);
  showFindings([]);
  forgetDoubts();
  onChange();
  if (steps[at] === EXERCISE) startExercise();
  element("title").focus();
}

/** A file that does not load may be mended here, so its fault must not bar the way to it. */
function unlessOfALaterStep(refusal) {
  const isAbout = ({ question }) => [`${question.label}:`, `${question.key.split(".")[0]}:`].some((start) => refusal.message.startsWith(start));
  if (fields.findIndex((some) => some.some(isAbout)) > at) return { doubts: [] };
  throw refusal;
}

/** A likely mistake in this step holds the owner up once, and may then be kept. */
async function next() {
  if (steps[at] === EXERCISE) return finish();
  const given = answers(), { doubts } = await ask("review", given).catch(unlessOfALaterStep);
  const own = doubts.filter(({ name }) => fields[at].some(({ question }) => question.key === name));
  if (own.length && doubted !== JSON.stringify(given)) {
    doubted = JSON.stringify(given);
    showNotices(element("doubts"), notices(own));
    return show("next", "Keep it as it is");
  }
  if (steps[at + 1] === EXERCISE) saved = await ask("save", given);
  return goTo(at + 1);
}

async function finish() {
  const mayCommand = !element("may-command").hidden && element("may-command").firstElementChild.checked;
  const { port } = await ask("finish", { may_command: mayCommand });
  const byHand = [
    { text: "Try it without commanding anything.", advice: `\`cellward run -c ${form.path} --dry-run\`` },
    { text: "Then start it for good, or restart the service if it is installed.", advice: `\`cellward run -c ${form.path}\`` },
    port && { text: "Its page is then here.", advice: `\`http://${location.hostname}:${port}/\`` },
  ];
  const watching = saved.is_monitored && !mayCommand && { text: "Cellward will only watch.", advice: "To let it command, run the set-up again and pass the exercise.", tone: "note" };
  const all = [...(form.is_app ? [{ text: "Cellward is starting.", advice: "Load this page again in a moment." }] : byHand), watching];
  showNotices(element("afterwards"), all.filter(Boolean).map((one) => ({ tone: "ok", ...one })));
  element("card").hidden = element("steps").hidden = true;
  element("done").hidden = false;
  element("done-title").focus();
}

async function start() {
  const link = takeFromLink("link");
  if (link) key = (await request("api/open", { body: {}, key: link })).key;
  if (key) sessionStorage.setItem(KEY_NAME, key);
  form = await ask("form");
  if (form.is_new) form.values["site.timezone"] = Intl.DateTimeFormat().resolvedOptions().timeZone;
  if (form.is_new && !["127.0.0.1", "localhost", "[::1]"].includes(location.hostname)) form.values["web.host"] = "0.0.0.0";
  let count = 0;
  steps = [...form.steps, EXERCISE];
  fields = steps.map((step) => step.questions.map((one) => field(one, count++, form.values[one.key], form.stored.includes(one.key))));
  show("path", form.path);
  element("card").hidden = false;
  element("fields").onchange = onChange;
  element("fields").oninput = forgetDoubts;
  element("back").onclick = () => goTo(at - 1);
  element("listen").onclick = (event) => attempt(event.target, listen);
  element("find").onclick = (event) => attempt(event.target, findEntities);
  element("form").onsubmit = (event) => {
    event.preventDefault();
    attempt(element("next"), next);
  };
  goTo(0);
}

start().catch((refusal) => show("shut", key || refusal.message !== "Log in first." ? refusal.message : "Open the whole link that cellward setup printed."));
