// The plan: import price as bars, and the expected state of charge as a line.

const MARGIN = { left: 40, right: 44, top: 10, bottom: 22 };

function add(parent, tag, attributes, text) {
  const node = document.createElementNS(parent.namespaceURI, tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text !== undefined) node.textContent = text;
  parent.append(node);
  return node;
}

function priceAxis(prices) {
  const low = Math.min(0, ...prices), high = Math.max(0.01, ...prices);
  const decade = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((size) => (high - low) / size <= 5);
  return { low: Math.floor(low / step) * step, high: Math.ceil(high / step) * step, step };
}

function barClass(slot, socPct) {
  let kind = "price";
  if (socPct !== null && slot.grid_charge_below_pct > socPct + 1) kind = "buy";
  if (socPct !== null && slot.export_above_pct < socPct - 1) kind = "sell";
  return slot.price_is_estimate ? `${kind} estimate` : kind;
}

export function drawPlan(svg, slots, status, clock, onPoint) {
  svg.replaceChildren();
  const { width, height } = svg.getBoundingClientRect();
  const prices = slots.map((slot) => slot.import_price).filter((price) => price !== null);
  if (!prices.length) {
    add(svg, "text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, "No prices are known yet");
    return;
  }
  const start = slots[0].start, end = slots.at(-1).end, axis = priceAxis(prices);
  const right = width - MARGIN.right, bottom = height - MARGIN.bottom;
  const x = (time) => MARGIN.left + ((time - start) / (end - start)) * (right - MARGIN.left);
  const yShare = (share) => bottom - share * (bottom - MARGIN.top);
  const y = (price) => yShare((price - axis.low) / (axis.high - axis.low));

  for (let price = axis.low; price < axis.high + axis.step / 2; price += axis.step) {
    add(svg, "line", { x1: MARGIN.left, x2: right, y1: y(price), y2: y(price) });
    add(svg, "text", { x: MARGIN.left - 6, y: y(price) + 4, "text-anchor": "end" }, +price.toFixed(3));
  }
  const everyHours = width < 600 ? 12 : 6;
  let socPct = status.soc_pct;
  for (const slot of slots) {
    const [day, time] = clock(slot.start).split(" ");
    if (time.endsWith(":00") && parseInt(time, 10) % everyHours === 0) {
      add(svg, "text", { x: x(slot.start), y: height - 4, "text-anchor": "middle" }, time === "00:00" ? day : time);
    }
    if (slot.import_price !== null) {
      const top = Math.min(y(0), y(slot.import_price)), size = Math.abs(y(0) - y(slot.import_price));
      const place = { x: x(slot.start), y: top, width: x(slot.end) - x(slot.start), height: size };
      add(svg, "rect", { ...place, class: barClass(slot, socPct) });
    }
    socPct = slot.expected_soc_pct ?? null;
  }
  const expected = slots.filter((slot) => typeof slot.expected_soc_pct === "number");
  if (expected.length) {
    const points = expected.map((slot) => `${x(slot.end)},${yShare(slot.expected_soc_pct / 100)}`);
    add(svg, "polyline", { points: points.join(" ") });
    for (const pct of [0, 50, 100]) add(svg, "text", { x: right + 6, y: yShare(pct / 100) + 4, class: "soc" }, `${pct} %`);
  }
  if (start <= status.time && status.time <= end) {
    add(svg, "line", { class: "now", x1: x(status.time), x2: x(status.time), y1: MARGIN.top, y2: bottom });
  }
  svg.onpointermove = svg.onpointerdown = (event) => {
    const pointerX = event.clientX - svg.getBoundingClientRect().left;
    onPoint(slots.find((slot) => pointerX < x(slot.end)) ?? slots.at(-1));
  };
}
