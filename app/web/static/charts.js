// What all charts share: colours, axes, tooltips, and a life that follows their element's.
import { el } from "./dom.js";
import { count, instant, number, when } from "./format.js";

export const colour = (name) =>
  getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();

const drawn = new Map(); // by element: its chart, once it has a size, and how to make its options
const sizes = new ResizeObserver((entries) => entries.forEach(({ target }) => draw(target)));
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  for (const [node, entry] of drawn) entry.chart?.setOption(options(node, entry));
});

/** An element that draws `make()` once it is on the page. `label` is for screen readers. */
export function chart(label, size, make, onZoom) {
  const node = el(`div.chart.${size}`, { role: "img", "aria-label": label });
  drawn.set(node, { make, onZoom });
  sizes.observe(node);
  return node;
}

/** Frees the charts whose elements have left the page. */
export function releaseCharts() {
  for (const [node, entry] of drawn) {
    if (node.isConnected) continue;
    entry.chart?.dispose();
    sizes.unobserve(node);
    drawn.delete(node);
  }
}

function draw(node) {
  const entry = drawn.get(node);
  if (!entry || !node.clientWidth) return;
  if (entry.chart) return entry.chart.resize();
  entry.chart = echarts.init(node);
  entry.chart.setOption(options(node, entry));
  if (!entry.onZoom) return;
  entry.chart.group = "history";
  echarts.connect("history");
  entry.chart.on("datazoom", () => entry.onZoom(entry.chart.getOption().dataZoom[0]));
}

function options(node, { make }) {
  const { legend, grid, ...own } = make();
  const legendRows = legend ? (legend.length > 3 && node.clientWidth < 420 ? 2 : 1) : 0;
  return {
    animation: false,
    useUTC: true,
    textStyle: { fontFamily: getComputedStyle(node).fontFamily },
    grid: {
      left: 4,
      right: 14,
      top: 12 + 24 * legendRows,
      bottom: 4,
      outerBoundsMode: "same",
      ...grid,
    },
    legend: {
      show: Boolean(legend),
      data: legend,
      top: 0,
      left: 0,
      padding: [2, 0],
      itemWidth: 14,
      itemHeight: 9,
      itemGap: 12,
      selectedMode: false,
      textStyle: { color: colour("muted") },
    },
    ...own,
  };
}

export function axis({ suffix = "", lines = true, title, ...more } = {}) {
  const formatter = more.type ? undefined : (value) => number(value, 5) + suffix;
  return {
    type: "value",
    name: title,
    nameLocation: "middle",
    nameGap: 26,
    nameTextStyle: { color: colour("muted"), fontSize: 11 },
    axisLine: { show: !lines, onZero: false, lineStyle: { color: colour("rule") } },
    axisTick: { show: false },
    splitLine: { show: lines, lineStyle: { color: colour("faint") } },
    ...more,
    axisLabel: {
      color: colour("muted"),
      fontSize: 11,
      hideOverlap: true,
      formatter,
      ...more.axisLabel,
    },
  };
}

/** Places rows along the bottom by their times. Bars within a day go by t, which skips nights. */
export function timeline({ t, time }) {
  const days = new Set(time.map((each) => each?.slice(0, 10)));
  const byTime = time[0] && days.size > 0.75 * time.length;
  const xs = byTime ? time.map(instant) : t;
  const named = (value) => {
    const place = t.findIndex((each) => each >= value);
    return time[place]?.slice(5, 16).replace("T", " ") ?? count(Math.round(value));
  };
  const ends = time[0] && { showMinLabel: false, showMaxLabel: false };
  const counted = { axisLabel: { formatter: named, hideOverlap: true, ...ends } };
  return {
    xs,
    label: (place) => when(time[place], t[place]),
    pairs: (values) => values.map((value, place) => [xs[place], value]),
    axis: (more) =>
      axis({
        lines: false,
        min: "dataMin",
        max: "dataMax",
        ...(byTime ? { type: "time" } : counted),
        ...more,
      }),
  };
}

/** `describe(place)` gives a title and [label, value] pairs. They are shown as text, never HTML. */
export function tooltip(describe, trigger = "axis") {
  return {
    trigger,
    confine: true,
    backgroundColor: colour("card"),
    borderColor: colour("rule"),
    formatter(hovered) {
      const [title, ...pairs] = describe([hovered].flat()[0].dataIndex);
      const lines = pairs
        .filter(Boolean)
        .map(([name, value]) => el("div", el("span", name), el("b", value)));
      return el("div.tip", el("strong", title), lines);
    },
  };
}

export function line(name, data, tone, { width = 1.5, type = "solid", ...more } = {}) {
  const color = colour(tone);
  const plain = { symbol: "none", emphasis: { disabled: true } };
  return { type: "line", name, data, color, lineStyle: { width, type }, ...plain, ...more };
}

export function bars(name, data, tone, more) {
  return { type: "bar", name, data, color: colour(tone), emphasis: { disabled: true }, ...more };
}

/** Shades between two curves, as one area stacked on an unseen line. */
export function band(name, xs, lower, upper, tone, opacity = 0.18) {
  const stacked = { stack: name, stackStrategy: "all", width: 0 };
  const area = { areaStyle: { opacity }, itemStyle: { opacity: opacity + 0.1 } };
  return [
    line(
      "",
      xs.map((x, place) => [x, lower[place]]),
      tone,
      stacked,
    ),
    line(
      name,
      xs.map((x, place) => [x, upper[place] - lower[place]]),
      tone,
      { ...stacked, ...area },
    ),
  ];
}

export const swatch = (name) => ({ name, icon: "roundRect" });
export const stroke = (name) => ({ name, itemStyle: { opacity: 0 } });

/** Straight lines across a chart, for a series' `markLine`. */
export function marks(data, tone) {
  const label = { color: colour(tone), fontSize: 11, formatter: ({ name }) => name };
  return {
    silent: true,
    symbol: "none",
    lineStyle: { color: colour(tone), type: "dashed" },
    label,
    data,
  };
}
