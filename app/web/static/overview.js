// A model's page, from its overview. The dashboard and the report both show this.
import { backtestCard, scoreCards, testsCard } from "./checks.js";
import { badge, el, notice, warnings } from "./dom.js";
import { count, horizonName, kindName, levelName, plural, units, when } from "./format.js";
import { historyCards, surprisesCard } from "./history.js";
import { outlookCards } from "./outlook.js";
import { panelCards } from "./panel.js";
import { parameterCards } from "./parameters.js";

const TONES = { sound: "good", caution: "warn", unreliable: "bad", untested: "plain" };

export const SIMULATED = "simulated-";

export function simulatedBadge({ id }) {
  return id.startsWith(SIMULATED) && badge("warn", "Simulated data");
}

export function heading(model) {
  const facts = [
    kindName(model.kind),
    model.series && `${count(model.series.length)} series`,
    plural(model.observations, "return"),
    model.as_of.t > 0 && `as of ${when(model.as_of.time, model.as_of.t)}`,
  ];
  return el(
    "div.heading",
    el("h1", el("bdi", model.id), simulatedBadge(model)),
    el("p.note", facts.filter(Boolean).join(" · ")),
  );
}

export function overviewSections(overview, zoom = {}) {
  const { model, risk, rows, panel, backtest } = overview;
  if (!rows?.t.length)
    return [warnings(model.warnings), notice("plain", "This model has no returns yet.")];
  const [returns, ...paths] = historyCards(overview, zoom);
  const noForecast = model.covariates?.length
    ? "A forecast needs the covariates' future values: POST them to /var."
    : "No forecast yet: the model has seen no usable return.";
  return [
    el(
      "div.headline",
      risk ? figures(overview) : notice("plain", noForecast),
      verdictCard(overview),
    ),
    warnings(model.warnings),
    returns,
    paths,
    risk && [el("h2", "What comes next"), el("div.pair", outlookCards(overview))],
    panel && [el("h2", "The portfolio"), panelCards(overview)],
    backtest.scored > 0 && [
      el("h2", "Can it be trusted?"),
      el(
        "div.pair.uneven",
        testsCard(overview),
        el("div.stack", backtestCard(overview), surprisesCard(overview)),
      ),
      el("div.gallery", scoreCards(overview)),
    ],
    el("h2", "The model"),
    parameterCards(overview),
  ];
}

function figures({ model, risk, level, horizon, rows }) {
  const shown = units(model).of;
  const span = horizonName(horizon, rows.time);
  const whose = model.series ? ", on equal weights" : "";
  const figure = (spec, title, value, note) =>
    el(`section.card.${spec}`, el("h3", title), el("p.value", shown(value)), el("p.note", note));
  return [
    figure(
      "figure.lead",
      `${span} VaR, ${levelName(level)}`,
      risk.var,
      `A larger loss has a ${levelName(1 - level)} chance${whose}.`,
    ),
    figure("figure", "Expected shortfall", risk.es, "The mean loss beyond the VaR."),
    figure("figure", "Volatility", risk.volatility, `Of the ${span} return.`),
  ];
}

function verdictCard({ verdict }) {
  const { grade, headline, reason } = verdict;
  return el(
    `section.card.verdict.${TONES[grade]}`,
    el("h3", "Track record"),
    el("p.value", headline),
    el("p.note", reason),
  );
}
