// One model: its progress while it is fitted, and then its overview, kept up to date.
import { bookLink, call, download, modelLink, modelPath, poll } from "./api.js";
import { releaseCharts } from "./charts.js";
import { card, el, field, fill, notice, select } from "./dom.js";
import { LEVELS, plural } from "./format.js";
import { remember } from "./memory.js";
import { mendsCard } from "./mends.js";
import { heading, overviewSections } from "./overview.js";
import { takeReceipt } from "./receipt.js";
import { stressCard } from "./stress.js";

const HORIZONS = [1, 5, 10, 20].map((steps) => [String(steps), plural(steps, "step")]);
const FEW_PENDING = 20; // with more, drawing would only slow the fit

export function modelPage(signal, id, book) {
  const [title, trouble, refusal, state, content] = [1, 2, 3, 4, 5].map(() => el("div.stack"));
  const [path, query, zoom] = [modelPath(id), { level: "0.99", horizon: "1", book }, {}];
  const books = el("div.controls");
  let seen, stress;

  async function look() {
    const [model, { items }] = await Promise.all([call(path), call(`${path}/books`)]);
    if (!seen) fill(title, heading(model));
    fill(state, stateOf(model));
    const wanted = JSON.stringify([model.revision, model.as_of, model.log_evidence, items, query]);
    if (
      wanted === seen ||
      (model.status === "updating" && (model.pending > FEW_PENDING || !model.observations))
    )
      return;
    if (!content.hasChildNodes())
      fill(content, el("p.note", { role: "status" }, "Working out the forecasts…"));
    const overview = await call(`${path}/overview`, { query });
    if (signal.aborted) return;
    const opened = [...content.querySelectorAll("details")].map((details) => details.open);
    const focused = document.activeElement;
    fill(title, heading(overview.model));
    fill(books, bookControls(overview));
    fill(content, overviewSections(overview, zoom, stressFor(overview), mendsCard(overview)));
    if (stress?.node.contains(focused)) focused.focus({ preventScroll: true });
    content
      .querySelectorAll("details")
      .forEach((details, place) => (details.open ||= opened[place]));
    content.classList.toggle(
      "waiting",
      overview.level !== +query.level || overview.horizon !== +query.horizon,
    );
    releaseCharts();
    seen = wanted;
  }

  /** One form for as long as the positions stand, so that what was typed into it stays. */
  function stressFor({ model, book }) {
    const held = JSON.stringify(book?.definition);
    if (stress?.held !== held)
      stress = book && { held, ...stressCard(model, book.definition, query) };
    stress?.refresh();
    return stress?.node;
  }

  function bookControls({ books: names, book }) {
    const name = book?.definition.name;
    const open = (value) => (location.hash = bookLink(id, value));
    const choices = names.map((each) => [each, each]);
    return [
      names.length > 1 && field("Book", select(choices, name, open)),
      book && el("a.button", { href: `${bookLink(id, name)}/edit` }, "Positions"),
      el("a.button", { href: `${modelLink(id)}/new-book` }, book ? "New book" : "Add positions"),
    ];
  }

  const choose = (name) => (value) => {
    content.classList.add("waiting");
    query[name] = value;
    seen = null;
  };
  const action = (label, work) => {
    const onclick = () =>
      work().then(
        () => fill(refusal),
        (error) => fill(refusal, notice("bad", error.message)),
      );
    return el("button", { onclick }, label);
  };
  const remove = async () => {
    if (!confirm(`Delete ${id}, with all its rows? This cannot be undone.`)) return;
    await call(path, { method: "DELETE" });
    remember(id, {});
    location.hash = "#/";
  };
  const controls = el(
    "div.controls",
    field("Level", select(LEVELS, query.level, choose("level"))),
    field("Horizon", select(HORIZONS, query.horizon, choose("horizon"))),
    books,
    el("a.button", { href: `${modelLink(id)}/import` }, "Add data"),
    action("Report", () => download(`${path}/report`, query, `${id}.html`)),
    action("CSV", () => download(`${path}/observations.csv`, {}, `${id}.csv`)),
    action("Delete", remove),
  );

  poll(signal, 1000, look, (error) => fill(trouble, error && notice("bad", error.message)));
  return [el("div.titlebar", title, controls), trouble, refusal, takeReceipt(id), state, content];
}

function stateOf({ status, failure, pending, progress, observations }) {
  if (status === "failed") return notice("bad", `The last update failed. ${failure}`);
  if (status !== "updating" || pending < 2) return null;
  const bar = el("progress", {
    "aria-label": "Progress of the fit",
    ...(progress ? { value: progress } : {}),
  });
  return card(
    observations ? "Testing its forecasts, row by row" : "Fitting the model",
    `${plural(pending, "row")} to go. You can leave this page: the work carries on.`,
    bar,
  );
}
