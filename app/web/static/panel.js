// A panel's series: their risk, contributions, weights, loadings and correlations.
import { card, el, table } from "./dom.js";
import { count, fixed, levelName, share, units } from "./format.js";

const MOST_WITH_NUMBERS = 14;

/** A number beside a bar of its size. */
export function meter(value, largest, text) {
  const width = `${(100 * Math.abs(value)) / (largest || 1)}%`;
  const bar = el(value < 0 ? "i.negative" : "i", { style: { width } });
  return el("span.meter", el("span", text), el("span", bar));
}

export function panelCards({ model, panel, level, risk }) {
  const shown = (value, name) => units(model, name).of(value);
  const column = (pick, format) => {
    const largest = Math.max(...panel.series.map((each) => Math.abs(pick(each))));
    return (each) => meter(pick(each), largest, format(pick(each)));
  };
  const factors = [...panel.series[0].loadings.keys()];
  const total = Math.max(risk.es, Number.MIN_VALUE);
  const columns = [
    ["Series", (each) => each.name],
    ["Volatility", (each) => shown(each.volatility, each.name)],
    [`${levelName(level)} VaR`, (each) => shown(each.var, each.name)],
    ["ES", (each) => shown(each.es, each.name)],
    ["Risk contribution", column((each) => each.es_contribution / total, share)],
    ["Minimum-variance weight", column((each) => each.min_variance_weight, share)],
    ...factors.map((k) => [
      `Loading ${k + 1}`,
      column((each) => each.loadings[k] * units(model, each.name).scale, fixed),
    ]),
  ];
  const cut =
    panel.active > panel.series.length
      ? ` The first ${panel.series.length} of ${count(panel.active)} are shown.`
      : "";
  return [
    card(
      "Series",
      "A risk contribution is a share of the equal-weight portfolio's ES. The long-only minimum-variance weights " +
        `would take its VaR from ${shown(risk.var)} to ${shown(panel.min_variance.var)}.${cut}`,
      table(
        columns.map(([title]) => title),
        panel.series.map((each) => columns.map(([, cell]) => cell(each))),
      ),
    ),
    card("Correlations", "As forecast. Blue is positive, and red negative.", heatmap(panel)),
  ];
}

function heatmap({ series, correlation }) {
  const roomy = series.length <= MOST_WITH_NUMBERS;
  const cell = (value, row, place) => {
    const backgroundColor = `color-mix(in srgb, var(--${value < 0 ? "bad" : "accent"}) ${100 * Math.abs(value)}%, var(--card))`;
    const title = `${series[row].name} and ${series[place].name}: ${fixed(value)}`;
    return el(
      Math.abs(value) > 0.7 ? "td.strong" : "td",
      { title, style: { backgroundColor } },
      roomy && fixed(value),
    );
  };
  const head = el(
    "tr",
    el("td"),
    series.map(({ name }) => el("th", el("span", name))),
  );
  const body = correlation.map((values, row) =>
    el(
      "tr",
      el("th", el("span", series[row].name)),
      values.map((value, place) => cell(value, row, place)),
    ),
  );
  return el(
    "div.scroll",
    el(`table.heatmap.${roomy ? "roomy" : "dense"}`, el("thead", head), el("tbody", body)),
  );
}
