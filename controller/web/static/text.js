// Numbers and times in words, and building elements. Text goes in as text only, never as markup.

export const site = { timezone: "UTC", currency: "EUR" };

export const element = (id) => document.getElementById(id);

export function show(id, text) {
  const node = element(id);
  if (node.textContent !== (text ?? "")) node.textContent = text ?? "";
}

export function make(tag, properties = {}, ...children) {
  const node = Object.assign(document.createElement(tag), properties);
  node.append(...children.filter((child) => child || child === 0));
  return node;
}

/** Replaces a node's children, but only when `facts` have changed, so that focus and selection survive. */
export function fill(node, facts, build) {
  const key = JSON.stringify(facts);
  if (node.shownFacts !== key) node.replaceChildren(...build(facts));
  node.shownFacts = key;
}

export function showRows(id, rows) {
  const row = ([label, value]) => make("div", {}, make("dt", {}, label), make("dd", {}, value));
  fill(element(id), rows.filter(([, value]) => value), (known) => known.map(row));
}

/** What stands between backticks is set as code. */
export const withCode = (text) => text.split("`").map((part, index) => (index % 2 ? make("code", {}, part) : part));

export function showNotices(node, notices) {
  const item = ({ text, advice, tone }) =>
    make("li", { className: tone ?? "" }, make("strong", {}, ...withCode(text)), advice && make("span", {}, ...withCode(advice)));
  fill(node, notices, (all) => all.map(item));
}

export function sentence(text) {
  if (!text) return "";
  const startsWithKey = /^\w+[._]\w/.test(text);
  return `${startsWithKey ? text[0] : text[0].toUpperCase()}${text.slice(1).replace(/\.$/, "").replaceAll(" %", "\u00a0%")}.`;
}

export const words = (name) => name.replaceAll("_", " ");
export const power = (watts) => (Math.abs(watts) < 1000 ? `${Math.abs(watts).toFixed(0)} W` : `${Math.abs(watts / 1000).toFixed(2)} kW`);
export const energy = (kwh) => `${kwh.toFixed(1)} kWh`;
export const percent = (share) => `${share.toFixed(0)} %`;
export const price = (perKwh) => (perKwh === null ? "unknown" : `${money(perKwh, 3)}/kWh`);

export function money(amount, digits = 2, signDisplay = "auto") {
  const format = { style: "currency", currency: site.currency, minimumFractionDigits: digits, signDisplay };
  return (Math.abs(amount) < 0.5 * 10 ** -digits ? 0 : amount).toLocaleString("en-GB", format);
}

/** On the site's clock, wherever the browser is. */
export const local = (timeS, format) =>
  new Date(timeS * 1000).toLocaleString("en-GB", { ...format, hourCycle: "h23", timeZone: site.timezone }).replace(",", "");
export const hourAndMinute = (timeS) => local(timeS, { hour: "2-digit", minute: "2-digit" });
export const clock = (timeS) => `${local(timeS, { weekday: "short" })} ${hourAndMinute(timeS)}`;
export const date = (timeS) => local(timeS, { day: "numeric", month: "short" });
export const isoDate = (timeS) => local(timeS, { year: "numeric", month: "2-digit", day: "2-digit" }).split("/").reverse().join("-");
