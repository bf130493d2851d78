// The list of models, a page at a time: each one's VaR, verdict, recent breaches and warnings.
import { call, modelLink, poll } from "./api.js";
import { badge, el, field, fill, notice, select, table } from "./dom.js";
import { LEVELS, NONE, count, kindName, levelName, units, when } from "./format.js";
import { GRADES } from "./headline.js";
import { simulatedBadge } from "./overview.js";
import { newModelPage } from "./upload-page.js";

const A_PAGE = 50;
const STATES = { ready: "good", updating: "busy", failed: "bad" };
const ORDERS = [
  ["id", "Name"],
  ["verdict", "Worst verdict"],
  ["var", "Largest VaR"],
  ["time", "Oldest data"],
];
const DESCENDING = ["verdict", "var"];

// Kept while the reader looks at a model and comes back.
const query = { search: "", sort: "id", level: "0.99", after: 0, limit: A_PAGE };

export function listPage(signal) {
  const [trouble, content, rows] = [el("div"), el("div.stack"), el("section.card.models")];
  let [seen, isEmpty, latest] = [null, null, 0];

  async function look() {
    const mine = ++latest;
    const descending = DESCENDING.includes(query.sort);
    const page = await call("risk", { query: { ...query, descending } });
    if (mine !== latest) return;
    if (query.after && !page.items.length) return change({ after: 0 });
    if (seen === (seen = JSON.stringify([query, page]))) return;
    if (isEmpty !== (isEmpty = !page.total && !query.search))
      fill(content, isEmpty ? newModelPage(signal) : [titlebar(change), rows]);
    fill(rows, listing(page, change));
  }

  const show = (error) => fill(trouble, error && notice("bad", error.message));
  function change(changes) {
    Object.assign(query, { after: 0 }, changes);
    return look().catch(show);
  }

  poll(signal, 2000, look, show);
  return [trouble, content];
}

function titlebar(change) {
  const search = el("input", {
    type: "search",
    value: query.search,
    maxLength: 100,
    oninput: () => change({ search: search.value.trim() }),
  });
  const choice = (label, name, choices) =>
    field(
      label,
      select(choices, query[name], (value) => change({ [name]: value })),
    );
  return el(
    "div.titlebar",
    el(
      "div.heading",
      el("h1", "Models"),
      el("p.note", "For the next step. Verdicts, and breaches in the last 250 rows, are at 99%."),
    ),
    el(
      "div.controls",
      field("Search", search),
      choice("Sort by", "sort", ORDERS),
      choice("Level", "level", LEVELS),
      el("a.button.primary", { href: "#/new" }, "New model"),
    ),
  );
}

function listing({ items, total, level }, change) {
  if (!total) return el("p.note", "No model's name contains that.");
  const headings = ["Model", "Verdict", `${levelName(level)} VaR`, "ES", "Volatility"];
  const turn = (label, after, disabled) =>
    el("button", { disabled, onclick: () => change({ after }) }, label);
  const end = query.after + items.length;
  return [
    table([...headings, "Breaches", "Returns", "As of"], items.map(row), 2),
    total > A_PAGE &&
      el(
        "div.controls.pager",
        el("span.note", `${count(query.after + 1)} to ${count(end)} of ${count(total)}`),
        turn("Previous", query.after - A_PAGE, !query.after),
        turn("Next", end, end >= total),
      ),
  ];
}

function row(model) {
  const shown = units(model).of;
  const progress = model.progress == null ? "" : ` ${Math.round(100 * model.progress)}%`;
  const link = el("a", { href: modelLink(model.id) }, el("bdi", model.id));
  const [tone, grade] = GRADES[model.verdict];
  const last = model.last_breach;
  return [
    [
      link,
      simulatedBadge(model),
      el("p.note", kindName(model.kind), model.series > 1 && `, ${count(model.series)} series`),
    ],
    [
      el(`span.badge.${tone}`, { title: model.verdict_reason ?? "" }, grade),
      badge(STATES[model.status] ?? "plain", model.status + progress),
      model.warnings.map(({ code, detail }) =>
        el("span.badge.warn", { title: detail }, code.replaceAll("_", " ")),
      ),
    ],
    el("b", shown(model.var)),
    shown(model.es),
    shown(model.volatility),
    [count(model.recent_breaches), last && el("p.note", `last ${when(last.time, last.t)}`)],
    count(model.observations),
    model.as_of.t ? when(model.as_of.time, model.as_of.t) : NONE,
  ];
}
