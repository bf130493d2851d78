// The record: the backtest, the tests in plain words, and the pictures of u and v.
import { axis, bars, chart, colour, line, marks, swatch, tooltip } from "./charts.js";
import { badge, card, el, table } from "./dom.js";
import { count, fixed, levelName, number, pValue } from "./format.js";

const OUTCOMES = {
  pass: ["good", "Pass"],
  borderline: ["warn", "Borderline"],
  fail: ["bad", "Fail"],
  untested: ["plain", "Untested"],
};
const ZONES = { green: ["good", "Green"], yellow: ["warn", "Yellow"], red: ["bad", "Red"] };

export function testsCard({ verdict }) {
  const items = verdict.checks.map(({ question, finding, outcome, test, p_value: p }) =>
    el(
      "li",
      el("div", badge(...OUTCOMES[outcome])),
      el("div", el("strong", question), el("p.note", finding)),
      el(
        "div.statistic",
        p != null && el("b", `p ${p < 0.001 ? "" : "= "}${pValue(p)}`),
        el("p.note", test),
      ),
    ),
  );
  const note =
    "A test fails if chance would give such a result less than 1% of the time, and is borderline below 5%.";
  return card("Tests", note, el("ul.tests", items));
}

export function backtestCard({ backtest, level }) {
  const light = backtest.traffic_light;
  const lines = [
    ["Forecasts scored", count(backtest.scored)],
    ["Breaches, and expected", `${count(backtest.breaches)} / ${fixed(backtest.expected, 1)}`],
    light && [
      `Traffic light: ${count(light.breaches)} in the last ${count(light.rows)}`,
      badge(...ZONES[light.zone]),
    ],
    ["Conditional coverage, p", pValue(backtest.conditional_coverage.p_value)],
    backtest.mean_log_score != null && ["Mean log score", fixed(backtest.mean_log_score, 3)],
  ];
  const facts = el("div.facts", table([], lines.filter(Boolean)));
  return card(
    `Backtest of the ${levelName(level)} VaR`,
    "One step ahead, on rows not yet seen.",
    facts,
  );
}

export function scoreCards({ diagnostics: { u, v }, rows }) {
  if (!v) return [];
  const normal = (x) => Math.exp((-x * x) / 2) / Math.sqrt(2 * Math.PI);
  const small = (title, note, make) => card(title, note, chart(title, "short", make));
  return [
    small("QQ plot of v", "v is each return as a normal score.", () => qqOptions(v.qq)),
    small("Histogram of v", "It should follow the bell.", () =>
      histogramOptions(v.histogram, normal),
    ),
    small("Autocorrelation of v", "Most bars should stay within the lines.", () =>
      acfOptions({ v: v.acf, "v²": v.acf_squares }, v.acf_band),
    ),
    small("QQ plot of u", "u is each return's rank in its forecast, from 0 to 1.", () =>
      qqOptions({
        theoretical: v.qq.theoretical.map(normalCdf),
        observed: v.qq.observed.map(normalCdf),
      }),
    ),
    small("Histogram of u", "It should be flat.", () => histogramOptions(u.histogram, () => 1)),
    small("Autocorrelation of u", "Most bars should stay within the lines.", () => {
      const scored = rows.u.filter((each) => each != null);
      return acfOptions({ u: autocorrelations(scored, v.lags) }, 1.96 / Math.sqrt(scored.length));
    }),
  ];
}

function autocorrelations(values, lags) {
  const mean = values.reduce((sum, each) => sum + each, 0) / values.length;
  const at = (lag) =>
    values.slice(lag).reduce((sum, each, place) => sum + (each - mean) * (values[place] - mean), 0);
  return Array.from({ length: lags }, (_, place) => at(place + 1) / at(0));
}

/** To within 0.0002, which is less than a pixel. */
function normalCdf(x) {
  return 1 / (1 + Math.exp(-x * (1.5976 + 0.070566 * x * x)));
}

function qqOptions({ theoretical, observed }) {
  const points = theoretical.map((x, place) => [x, observed[place]]);
  const diagonal = [theoretical[0], theoretical.at(-1)].map((x) => [x, x]);
  return {
    xAxis: axis({ lines: false, title: "Expected" }),
    yAxis: axis({ title: "Observed" }),
    series: [
      line("Expected", diagonal, "warn", { width: 1.2 }),
      { type: "scatter", data: points, symbolSize: 4, color: colour("accent"), silent: true },
    ],
  };
}

function histogramOptions({ edges, counts }, density) {
  const area = counts.reduce((sum, each) => sum + each) * (edges[1] - edges[0]);
  const middles = counts.map((_, place) => (edges[place] + edges[place + 1]) / 2);
  const expected = (x) => [x, area * density(x)];
  return {
    xAxis: axis({ lines: false, min: edges[0], max: edges.at(-1), containShape: false }),
    yAxis: axis(),
    tooltip: tooltip(
      (place) => [
        `${number(edges[place])} to ${number(edges[place + 1])}`,
        ["Rows", count(counts[place])],
        ["Expected", fixed(expected(middles[place])[1], 1)],
      ],
      "item",
    ),
    series: [
      bars(
        "Rows",
        middles.map((x, place) => [x, counts[place]]),
        "soft",
        { barWidth: "88%" },
      ),
      line("Expected", edges.map(expected), "warn", { smooth: true, silent: true }),
    ],
  };
}

function acfOptions(byName, limit) {
  const [names, curves] = [Object.keys(byName), Object.values(byName)];
  const reach = 1.4 * Math.max(limit, ...curves.flat().map(Math.abs));
  const markLine = marks([{ yAxis: limit }, { yAxis: -limit }], "warn");
  return {
    legend: names.map(swatch),
    xAxis: axis({
      type: "category",
      lines: false,
      data: curves[0].map((_, place) => place + 1),
      title: "Lag",
    }),
    yAxis: axis({
      min: -reach,
      max: reach,
      axisLabel: { showMinLabel: false, showMaxLabel: false },
    }),
    tooltip: tooltip((place) => [
      `Lag ${place + 1}`,
      ...names.map((name) => [name, fixed(byName[name][place], 3)]),
    ]),
    series: names.map((name, second) =>
      bars(name, byName[name], second ? "soft" : "accent", second ? { barGap: 0 } : { markLine }),
    ),
  };
}
