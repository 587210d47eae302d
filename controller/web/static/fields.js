// A form's fields from the server's questions, and the answers from those fields.
import { make, words } from "./text.js";

const WHOLE_WIDTH = ["make", "meter"];

function select(question, value) {
  const known = question.options.some(([one]) => one === value);
  // What the file says is always on offer, even where the set-up would not propose it.
  const first = known ? [] : [value ? [value, `As in the file: ${words(value)}`] : ["", "Choose…"]];
  const node = make("select"), groups = new Map();
  for (const [one, label, group] of [...first, ...question.options]) {
    if (group && !groups.has(group)) groups.set(group, node.appendChild(make("optgroup", { label: group })));
    (groups.get(group) ?? node).append(make("option", { value: one, selected: one === (value ?? "") }, label));
  }
  return node;
}

function input(question, value, isStored) {
  switch (question.kind) {
    case "choice": return select(question, value);
    case "tick": return make("input", { type: "checkbox", checked: Boolean(value) });
    case "number": return make("input", { inputMode: "text", value: value ?? "" });
    case "percent": return make("input", { inputMode: "decimal", value: typeof value === "number" ? +(100 * value).toFixed(6) : value ?? "" });
    case "secret": return make("input", { type: "password", autocomplete: "new-password", value: value ?? "", placeholder: isStored ? "Stored; type to replace it" : "" });
    default: return make("input", { value: [value ?? []].flat().join(", "), spellcheck: false, autocapitalize: "none" });
  }
}

/** What is no number stays text, for the server to refuse by name. A decimal comma is taken as a point. */
function answerOf(question, node) {
  const text = node.value.trim();
  if (question.kind === "tick") return node.checked;
  if (text === "") return null;
  if (question.kind === "list") return text.split(/[,\s]+/).filter(Boolean);
  if (question.kind !== "number" && question.kind !== "percent") return text;
  const isAmbiguous = /^[1-9]\d{0,2},\d{3}$/.test(text), number = Number(text.replace(",", "."));
  if (isAmbiguous || !Number.isFinite(number)) return text;
  return question.kind === "percent" ? +(number / 100).toFixed(8) : number;
}

export function field(question, index, value, isStored) {
  const node = input(question, value, isStored), list = make("datalist", { id: `list-${index}` });
  const help = question.help && make("p", { className: "small", id: `help-${index}` }, question.help);
  node.name = question.key;
  if (help) node.setAttribute("aria-describedby", help.id);
  const isTick = question.kind === "tick";
  const label = isTick ? make("label", { className: "tick" }, node, question.label) : make("label", {}, question.label, node);
  const suggest = (options) => {
    list.replaceChildren(...options.map(([one, text]) => make("option", { value: one }, text)));
    if (options.length) node.setAttribute("list", list.id);
  };
  if (question.kind !== "choice") suggest(question.options);
  const box = make("div", { className: isTick || WHOLE_WIDTH.includes(question.key) ? "whole" : "" }, label, help, list);
  return { question, node, box, suggest, answer: () => answerOf(question, node) };
}
