// A chart over time with a legend that shows the values under the pointer. uPlot does the drawing.
import { clock, date, hourAndMinute, local, make, site } from "./text.js";

const DAY_S = 86400;
const charts = new Map();
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

/**
 * `edges` are the times between which values hold. Each of `series` has a `label`, a `tone`, `values` and a
 * `format`, and a `shape`: "area" and "step" hold between edges, "line" and "dashed" join each value's end.
 * With `isMean` any shape holds between edges, and with `isPercent` it goes on the right axis.
 */
export function drawChart(node, chart) {
  if (!charts.has(node)) sizes.observe(node);
  charts.get(node)?.plot?.destroy();
  const series = chart.series.filter((one) => one.values.some((value) => value !== null && value !== undefined));
  const entry = { chart, width: node.clientWidth };
  charts.set(node, entry);
  if (!series.length) {
    node.replaceChildren(make("p", { className: "nothing" }, chart.whenEmpty));
    return;
  }
  const canvas = make("div", { role: "img", ariaLabel: chart.title }), when = make("b");
  const readouts = series.map(() => make("b"));
  const items = series.map((one, index) => {
    const mark = make("i", { className: one.shape === "step" ? "line" : one.shape });
    mark.style.setProperty("--tone", `var(--${one.tone})`);
    return make("li", {}, mark, `${one.label} `, readouts[index]);
  });
  node.replaceChildren(canvas, make("ul", { className: "legend" }, ...items, make("li", {}, when)));

  function onPointer(plot) {
    const timeS = plot.cursor.left >= 0 ? plot.posToVal(plot.cursor.left, "x") : -Infinity;
    const index = Math.min(chart.edges.findLastIndex((edge) => edge <= timeS), chart.edges.length - 2);
    const isDaily = chart.edges[1] - chart.edges[0] > DAY_S / 2;
    when.textContent = index < 0 ? "" : (isDaily ? date : clock)(chart.edges[index]);
    series.forEach((one, at) => {
      readouts[at].textContent = typeof one.values[index] === "number" ? one.format(one.values[index]) : "";
    });
    chart.onPoint?.(index);
  }

  const columns = series.map((one) => (isHeld(one) ? [...one.values, null] : [one.first ?? null, ...one.values]));
  const hooks = { setCursor: [onPointer], draw: [(plot) => markNow(plot, chart.nowS?.())] };
  entry.plot = new uPlot({ ...options(chart, series, entry.width), hooks }, [chart.edges, ...columns], canvas);
}

export const isPointedAt = (node) => charts.get(node)?.plot?.cursor.left >= 0;
export const moveNow = (node) => charts.get(node)?.plot?.redraw(false);

const isHeld = (one) => one.shape === "area" || one.shape === "step" || one.isMean;

/** Each value as a flat step from its edge to the next, filled down to zero. */
function steps(plot, index) {
  const [times, values] = [plot.data[0], plot.data[index]], { scale } = plot.series[index];
  const x = (at) => Math.round(plot.valToPos(times[at], "x", true)), y = (value) => Math.round(plot.valToPos(value, scale, true));
  const stroke = new Path2D(), fill = new Path2D();
  values.forEach((value, at) => {
    if (value === null) return;
    stroke[typeof values[at - 1] === "number" ? "lineTo" : "moveTo"](x(at), y(value));
    stroke.lineTo(x(at + 1), y(value));
    fill.rect(x(at), y(0), x(at + 1) - x(at), y(value) - y(0));
  });
  return { stroke, fill };
}

function options(chart, series, width) {
  const axis = { stroke: colour("soft"), font: "12px system-ui, sans-serif", ticks: { show: false }, gap: 4 };
  const grid = { stroke: colour("line"), width: 1 }, hasPercent = series.some((one) => one.isPercent);
  const percents = { ...axis, scale: "percent", side: 1, size: 46, grid: { show: false }, splits: [0, 50, 100] };
  return {
    width,
    height: chart.height,
    padding: [10, hasPercent ? 0 : 46, 0, 0],
    legend: { show: false },
    cursor: { y: false, drag: { x: false, y: false }, points: { show: false } },
    tzDate: (timeS) => uPlot.tzDate(new Date(timeS * 1000), site.timezone),
    scales: {
      y: { range: (_, low, high) => uPlot.rangeNum(Math.min(low ?? 0, 0), Math.max(high ?? 0, 0.01), 0.05, true) },
      percent: { range: [0, 100] },
    },
    axes: [
      { ...axis, size: 26, space: 56, grid: { show: false }, incrs: [3, 6, 12, 24, 48, 96, 168, 240].map((hours) => 3600 * hours), values: timeLabels },
      { ...axis, size: 44, space: 28, grid },
      ...(hasPercent ? [{ ...percents, values: (_, splits) => splits.map((split) => `${split} %`) }] : []),
    ],
    series: [{}, ...series.map((one) => ({
      scale: one.isPercent ? "percent" : "y",
      stroke: colour(one.tone),
      width: { area: 0, step: 1.5, line: 2.5, dashed: 1.5 }[one.shape],
      dash: one.shape === "dashed" ? [3 * devicePixelRatio, 3 * devicePixelRatio] : undefined,
      fill: one.shape === "area" ? colour(one.tone) + (one.isPale ? "88" : "") : undefined,
      points: { show: false },
      ...(isHeld(one) ? { paths: steps } : {}),
    }))],
  };
}

function timeLabels(plot, times) {
  const spanS = plot.scales.x.max - plot.scales.x.min;
  if (spanS > 8 * DAY_S) return times.map(date);
  const isMidnight = (timeS) => hourAndMinute(timeS) === "00:00" && spanS > 1.1 * DAY_S;
  return times.map((timeS) => (isMidnight(timeS) ? local(timeS, { weekday: "short" }) : hourAndMinute(timeS)));
}

function markNow(plot, nowS) {
  if (!(plot.scales.x.min <= nowS && nowS <= plot.scales.x.max)) return;
  plot.ctx.fillStyle = colour("ink");
  plot.ctx.fillRect(Math.round(plot.valToPos(nowS, "x", true)), plot.bbox.top, devicePixelRatio, plot.bbox.height);
}

const sizes = new ResizeObserver((changes) => {
  const resized = changes.map(({ target }) => target).filter((node) => node.clientWidth && node.clientWidth !== charts.get(node).width);
  requestAnimationFrame(() => resized.forEach((node) => drawChart(node, charts.get(node).chart)));
});
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const [node, { chart }] of [...charts]) drawChart(node, chart);
});
