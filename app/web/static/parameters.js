// What the model has learned: its parameters over time, and the weights of an ensemble.
import { axis, band, chart, line, timeline, tooltip } from "./charts.js";
import { card, el, table } from "./dom.js";
import { count, number, share } from "./format.js";
import { meter } from "./panel.js";

const MEANINGS = {
  mu: "usual log variance",
  phi: "persistence of volatility",
  tau2: "variance of volatility shocks",
  alpha: "rate of reversion",
  nu: "degrees of freedom",
  rho: "leverage",
  asymmetry: "leverage",
  skew: "skew",
  mean: "mean return",
  mean_1: "lower mean",
  mean_2: "higher mean",
  p11: "chance of staying low",
  p22: "chance of staying high",
};
const MOST_LISTED = 400;

const meaning = (name) => MEANINGS[name.replace(/\[.*/s, "").replace(/^.*\.|^factor_|^market_/s, "")] ?? "";

export function parameterCards({ model, learning, parameters }) {
  const time = timeline(learning);
  const charts = Object.entries(learning.t.length > 1 ? learning.paths : {}).map(([name, path]) =>
    el(
      "figure",
      el("figcaption", el("strong", name), " ", meaning(name)),
      chart(`Learning of ${name}`, "tiny", () => learningOptions(time, path)),
    ),
  );
  const lines = Object.entries(parameters)
    .slice(0, MOST_LISTED)
    .map(([name, { mean, sd, quantiles }]) => [
      name,
      ...[mean, sd, quantiles["0.05"], quantiles["0.95"]].map((x) => number(x)),
    ]);
  const note = charts.length
    ? "Each parameter's median and 90% band, as the rows came in."
    : "A batch fit has only its final values.";
  return [
    model.weights && membersCard(model.weights),
    card(
      "Parameter learning",
      note,
      el("div.multiples", charts),
      el(
        "details",
        { open: !charts.length },
        el("summary", `Latest values of ${count(lines.length)} parameters`),
        table(["Parameter", "Mean", "SD", "5%", "95%"], lines),
      ),
    ),
  ];
}

function membersCard(weights) {
  const ranked = Object.entries(weights).sort((a, b) => b[1] - a[1]);
  const lines = ranked.map(([name, weight]) => [name, meter(weight, 1, share(weight))]);
  return card(
    "Members",
    "The forecast is a mixture of these models.",
    el("div.narrow", table(["Model", "Weight"], lines)),
  );
}

function learningOptions(time, { lower, median, upper }) {
  return {
    xAxis: time.axis({ splitNumber: 3 }),
    yAxis: axis({ scale: true, splitNumber: 3 }),
    tooltip: tooltip((place) => [
      time.label(place),
      ["Median", number(median[place])],
      ["90% band", `${number(lower[place])} to ${number(upper[place])}`],
    ]),
    series: [
      ...band("90% band", time.xs, lower, upper, "accent"),
      line("Median", time.pairs(median), "accent"),
    ],
  };
}
