// The list of models, with each one's latest VaR, state and warnings.
import { call, modelLink, poll } from "./api.js";
import { badge, el, fill, notice, table } from "./dom.js";
import { NONE, count, kindName, units, when } from "./format.js";
import { simulatedBadge } from "./overview.js";
import { newModelPage } from "./upload-page.js";

const TONES = { ready: "good", updating: "busy", failed: "bad" };
const HEADINGS = ["Model", "State", "99% VaR", "ES", "Volatility", "Returns", "As of"];

export function listPage(signal) {
  const [trouble, content] = [el("div"), el("div.stack")];
  let seen;
  const look = async () => {
    const models = await everyModel();
    if (seen === (seen = JSON.stringify(models))) return;
    fill(content, models.length ? list(models) : newModelPage(signal));
  };
  poll(signal, 2000, look, (error) => fill(trouble, error && notice("bad", error.message)));
  return [trouble, content];
}

async function everyModel() {
  const models = [];
  for (let query = {}; query;) {
    const { items, next } = await call("models", { query });
    models.push(...items);
    query = next && Object.fromEntries(new URL(next, location).searchParams);
  }
  return models;
}

function list(models) {
  const title = el(
    "div.heading",
    el("h1", "Models"),
    el("p.note", "Losses and volatility are for the next step."),
  );
  return [
    el("div.titlebar", title, el("a.button.primary", { href: "#/new" }, "New model")),
    el("section.card.models", table(HEADINGS, models.map(row), 2)),
  ];
}

function row(model) {
  const shown = (name) => units(model).of(model.forecast?.[name]);
  const progress = model.progress == null ? "" : ` ${Math.round(100 * model.progress)}%`;
  const link = el("a", { href: modelLink(model.id) }, el("bdi", model.id));
  return [
    [link, simulatedBadge(model), el("p.note", kindName(model.kind))],
    [
      badge(TONES[model.status] ?? "plain", model.status + progress),
      model.warnings.map(({ code, detail }) =>
        el("span.badge.warn", { title: detail }, code.replaceAll("_", " ")),
      ),
    ],
    el("b", shown("var")),
    shown("es"),
    shown("volatility"),
    count(model.observations),
    model.as_of.t ? when(model.as_of.time, model.as_of.t) : NONE,
  ];
}
