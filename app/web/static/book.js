// A book, in money: its risk, what each position adds, and its backtest.
import { axis, bars, chart, colour, line, stroke, swatch, timeline, tooltip } from "./charts.js";
import { backtestCard } from "./checks.js";
import { card, el, notice, table, warnings } from "./dom.js";
import { NONE, count, horizonName, levelName, money, number, when } from "./format.js";
import { figure, verdictCard } from "./headline.js";
import { meter } from "./panel.js";

const MOST_LISTED = 40;

/** `stress` is the dashboard's form. A report has set shocks in its place. */
export function bookSections({ book, model, level, horizon, rows }, stress) {
  const { definition, risk, backtest, problem, verdict } = book;
  const title = el("h2.first", "Book: ", el("bdi", definition.name));
  if (!risk) return [title, notice("warn", problem)];
  const priced = (value) => [money(value), el("small", ` ${definition.currency ?? ""}`)];
  const span = horizonName(horizon, rows.time);
  const chance = `A larger loss has a ${levelName(1 - level)} chance.`;
  const own = risk.warnings.filter(({ code }) => !model.warnings.some((w) => w.code === code));
  return [
    title,
    el(
      "div.headline.money",
      figure("figure.lead", `${span} VaR, ${levelName(level)}`, priced(risk.var), chance),
      figure("figure", "Expected shortfall", priced(risk.es), "The mean loss beyond the VaR."),
      figure("figure", "Net value", priced(risk.value), `Gross ${money(risk.gross_value)}.`),
      verdict && verdictCard(verdict),
    ),
    warnings(own),
    el("div.pair.uneven", positionsCard(definition, risk), historyCard(risk)),
    backtest.rows.length > 0 &&
      el("div.pair.uneven", pnlCard(backtest, level), backtestCard({ backtest, level })),
    stress ?? shocksCard(book),
  ];
}

function held({ quantity, multiplier, sensitivity, fx }) {
  const size =
    quantity != null
      ? number(quantity, 9) + (multiplier ? ` × ${number(multiplier, 9)}` : "")
      : sensitivity != null
        ? `${money(sensitivity)} a point`
        : NONE;
  return fx ? `${size}, by ${fx}` : size;
}

function positionsCard({ positions }, { contributions, es }) {
  const ranked = Object.entries(contributions).sort(
    (a, b) => Math.abs(b[1].es) - Math.abs(a[1].es),
  );
  const largest = Math.abs(ranked[0]?.[1].es);
  const lines = ranked
    .slice(0, MOST_LISTED)
    .map(([name, own]) => [
      el("bdi", name),
      held(positions[name] ?? {}),
      money(own.value),
      money(own.var),
      meter(own.es, largest, money(own.es)),
    ]);
  const cut =
    ranked.length > MOST_LISTED ? ` The largest ${MOST_LISTED} of ${count(ranked.length)}.` : "";
  return card(
    "Positions",
    `Their contributions add up to the book's, ${money(es)} for the ES. A hedge's is negative.${cut}`,
    el("div.positions", table(["Position", "Held", "Value", "VaR", "ES"], lines)),
  );
}

function historyCard(risk) {
  const period = risk.stressed_period;
  const named = ({ time, t }) => when(time, t);
  const lines = [
    ["Volatility, as forecast", money(risk.volatility)],
    ["VaR by historical simulation", money(risk.historical_var)],
    ["ES by historical simulation", money(risk.historical_es)],
    ["Stressed 97.5% ES", money(risk.stressed_es)],
  ];
  const worst = period ? `, ${named(period.first)} to ${named(period.last)}` : "";
  return card(
    "Beside history",
    `Today's positions over the last 250 rows, and over their worst 250${worst}.`,
    el("div.facts", table([], lines)),
  );
}

function shocksCard({ shocks }) {
  if (!shocks?.length) return null;
  const lines = shocks.map(({ series, shock, is_level: isLevel, expected_pnl, lower, upper }) => [
    el("bdi", series),
    `${shock > 0 ? "+" : ""}${number(shock)}${isLevel ? "" : "%"}`,
    money(expected_pnl),
    `${money(lower)} to ${money(upper)}`,
  ]);
  return card(
    "Stress",
    "Each of the largest risks moves four standard deviations against the book, and the other series follow as the model expects.",
    table(["Series", "Shock", "Expected P&L", "90% band"], lines),
  );
}

function pnlCard({ rows }, level) {
  const time = timeline({ t: rows.map(({ t }) => t), time: rows.map(({ time }) => time) });
  const [pnl, name] = [time.pairs(rows.map((row) => row.pnl)), `${levelName(level)} VaR`];
  const limit = time.pairs(rows.map((row) => (row.var == null ? null : -row.var)));
  const options = () => ({
    legend: [swatch("P&L"), stroke(name), "Breach"],
    xAxis: time.axis({ containShape: false }),
    yAxis: axis(),
    tooltip: tooltip((place) => [
      time.label(place) + (rows[place].breach ? " · breach" : ""),
      ["P&L", money(rows[place].pnl)],
      ["VaR", money(rows[place].var)],
    ]),
    series: [
      bars("P&L", pnl, "soft", { barMinWidth: 1, barMaxWidth: 8, large: true }),
      line(name, limit, "accent", { areaStyle: { opacity: 0.09 }, z: 4 }),
      {
        type: "scatter",
        name: "Breach",
        data: pnl.filter((_, place) => rows[place].breach),
        symbolSize: 8,
        itemStyle: { color: colour("bad"), opacity: 1 },
        tooltip: { show: false },
        z: 5,
      },
    ],
  });
  return card(
    `P&L against the ${name}`,
    "On the positions held each day, with the limit forecast one step before.",
    chart("P&L against the VaR", "medium", options),
  );
}
