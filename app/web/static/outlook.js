// The charts of what comes next: the predictive density and the fan.
import { axis, band, chart, line, marks, swatch, tooltip } from "./charts.js";
import { card } from "./dom.js";
import { horizonName, levelName, units } from "./format.js";

const FAN = [
  ["98%", "0.01", "0.99"],
  ["90%", "0.05", "0.95"],
  ["50%", "0.25", "0.75"],
];

export function outlookCards(overview) {
  const { horizon, level, rows } = overview;
  return [
    card(
      `The ${horizonName(horizon, rows.time)} return`,
      `Its predictive density. The red tail holds the worst ${levelName(1 - level)}.`,
      chart("Predictive density", "medium", () => densityOptions(overview)),
    ),
    card(
      "Further ahead",
      "Where the sum of the next returns should fall.",
      chart("Fan of cumulative returns", "medium", () => fanOptions(overview)),
    ),
  ];
}

function densityOptions({ model, density, risk }) {
  const { scale, show, suffix } = units(model);
  const reach =
    1.15 * scale * Math.max(-density.quantiles["0.001"], density.quantiles["0.999"], risk.es);
  const curve = density.x.map((x, place) => [x * scale, density.pdf[place]]);
  const edge = risk.quantile * scale;
  const past = Math.max(
    curve.findIndex(([x]) => x > edge),
    1,
  );
  const [[x0, y0], [x1, y1]] = curve.slice(past - 1, past + 1);
  const tail = [...curve.slice(0, past), [edge, y0 + ((y1 - y0) * (edge - x0)) / (x1 - x0)]];
  const limits = [
    { name: `VaR ${show(risk.var * scale)}`, xAxis: edge, label: { align: "left" } },
    { name: `ES ${show(risk.es * scale)}`, xAxis: -risk.es * scale, label: { align: "right" } },
  ];
  const ends = { showMinLabel: false, showMaxLabel: false };
  return {
    grid: { top: 24 },
    xAxis: axis({
      suffix,
      lines: false,
      min: -reach,
      max: reach,
      axisLabel: ends,
      title: "Return",
    }),
    yAxis: axis({ show: false }),
    series: [
      line("Density", curve, "accent", {
        areaStyle: { opacity: 0.12 },
        markLine: marks(limits, "bad"),
      }),
      line("Tail", tail, "bad", { areaStyle: { opacity: 0.55 } }),
    ],
  };
}

function fanOptions({ model, fan }) {
  const { scale, show, suffix } = units(model);
  const known = [0, ...fan.horizons];
  const steps = [...Array(known.at(-1) + 1).keys()];
  // Between the known horizons, a quantile is all but linear in the square root of the horizon.
  const path = (probability) => {
    const values = [0, ...fan.quantiles[probability]].map((value) => value * scale);
    return steps.map((step) => {
      const next = Math.max(
        known.findIndex((horizon) => horizon >= step),
        1,
      );
      const [from, to] = [known[next - 1], known[next]].map(Math.sqrt);
      return (
        values[next - 1] +
        ((values[next] - values[next - 1]) * (Math.sqrt(step) - from)) / (to - from)
      );
    });
  };
  return {
    legend: FAN.map(([name], place) => ({
      ...swatch(name),
      itemStyle: { opacity: 0.18 * (place + 1) },
    })),
    xAxis: axis({ lines: false, max: "dataMax", title: "Steps ahead" }),
    yAxis: axis({ suffix }),
    tooltip: tooltip((place) => [
      `${steps[place]} ahead${known.includes(place) ? "" : ", interpolated"}`,
      ...FAN.map(([name, low, high]) => [
        name,
        `${show(path(low)[place])} to ${show(path(high)[place])}`,
      ]),
    ]),
    series: [
      ...FAN.flatMap(([name, low, high]) => band(name, steps, path(low), path(high), "accent")),
      line(
        "Median",
        path("0.5").map((value, place) => [steps[place], value]),
        "accent",
      ),
    ],
  };
}
