// A model's page, from its overview. The dashboard and the report both show this.
import { bookSections } from "./book.js";
import { backtestCard, scoreCards, testsCard } from "./checks.js";
import { badge, el, notice, warnings } from "./dom.js";
import {
  USES,
  count,
  horizonName,
  isLevel,
  kindName,
  levelName,
  plural,
  seriesOf,
  share,
  units,
  when,
} from "./format.js";
import { figure, verdictCard } from "./headline.js";
import { historyCards, surprisesCard } from "./history.js";
import { outlookCards } from "./outlook.js";
import { panelCards } from "./panel.js";
import { parameterCards } from "./parameters.js";

const FAR_FROM_SIMPLE = 0.1; // a log return this far from the share of the value would mislead

export const SIMULATED = "simulated-";

export function simulatedBadge({ id }) {
  return id.startsWith(SIMULATED) && badge("warn", "Simulated data");
}

export function heading(model) {
  const facts = [
    kindName(model.kind),
    model.series && `${count(model.series.length)} series`,
    plural(model.observations, model.input === "levels" ? "change" : "return"),
    ...[model.measure, model.seasonality].map((each) => each && `uses ${USES[each]}`),
    model.as_of.t > 0 && `as of ${when(model.as_of.time, model.as_of.t)}`,
  ];
  return el(
    "div.heading",
    el("h1", el("bdi", model.id), simulatedBadge(model)),
    el("p.note", facts.filter(Boolean).join(" · ")),
  );
}

export function overviewSections(overview, zoom = {}, stress = null, mends = null) {
  const { model, risk, rows, panel, backtest, book, verdict } = overview;
  if (!rows?.t.length)
    return [warnings(model.warnings), notice("plain", "This model has no returns yet.")];
  const [returns, ...paths] = historyCards(overview, zoom);
  const noForecast = model.covariates?.length
    ? "A forecast needs the covariates' future values: POST them to /var."
    : "No forecast yet: the model has seen no usable return.";
  const mixed = new Set(seriesOf(model).map((name) => isLevel(model, name))).size > 1;
  const noSum = "Levels and returns do not add up. A book gives the risk of holding them, in money.";
  return [
    book && [
      warnings(model.warnings),
      mends,
      bookSections(overview, stress),
      el("h2", model.series ? "Equal weights" : "The series"),
    ],
    el(
      "div.headline",
      risk && !mixed ? figures(overview) : notice("plain", risk ? noSum : noForecast),
      verdictCard(verdict),
    ),
    !book && [warnings(model.warnings), mends],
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

function figures({ model, risk, short, level, horizon, rows }) {
  const shown = units(model).of;
  const span = horizonName(horizon, rows.time);
  const whose = model.series ? ", on equal weights" : "";
  const fraction = risk.loss_fraction;
  const isFar = Math.abs((risk.var * units(model).scale) / 100 / fraction - 1) > FAR_FROM_SIMPLE;
  const chance =
    model.input === "levels"
      ? `A larger fall has a ${levelName(1 - level)} chance${whose}, as has a rise of over ${shown(short.var)}.`
      : `A larger loss has a ${levelName(1 - level)} chance${whose}.`;
  const title = `${span} VaR, ${levelName(level)}`;
  const inLogs = fraction > 0 && isFar;
  return [
    inLogs
      ? figure(
          "figure.lead",
          title,
          share(fraction),
          `Of the value; as a log return, ${shown(risk.var)}. ${chance}`,
        )
      : figure("figure.lead", title, shown(risk.var), chance),
    figure(
      "figure",
      "Expected shortfall",
      shown(risk.es),
      `The mean loss beyond the VaR${inLogs ? ", as a log return" : ""}.`,
    ),
    figure(
      "figure",
      "Volatility",
      shown(risk.volatility),
      `Of the ${span} ${units(model).own ? "change" : "return"}.`,
    ),
  ];
}
