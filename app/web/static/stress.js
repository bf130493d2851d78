// Stress tests of a book: shock some series, or replay past rows.
import { bookPath, call } from "./api.js";
import { card, el, field, fill, notice, select, table, warnings } from "./dom.js";
import { NONE, amount, isLevel, money, percent, plural, seriesOf, when } from "./format.js";
import { meter } from "./panel.js";

const MOST_LISTED = 20;

/** `refresh` runs the last scenario again, as when the model or the horizon has changed. */
export function stressCard(model, { name, currency, positions }, query) {
  const [result, chosen, shocks] = [el("div.stack"), el("div.chips"), new Map()];
  const names = seriesOf(model);
  const move = (series, value) => (isLevel(model, series) ? amount : percent)(value);
  const priced = (value) => `${money(value)} ${currency ?? ""}`.trim();
  let [series, scenario, latest] = [names.find((each) => each in positions) ?? names[0], null, 0];

  async function run(asked) {
    const mine = ++latest;
    if (!(scenario = asked)) return fill(result);
    const horizon = asked.shocks && query.horizon;
    const answer = await call(`${bookPath(model.id, name)}/stress`, {
      method: "POST",
      json: asked,
      query: { horizon },
    }).catch((error) => error);
    if (mine !== latest) return;
    fill(result, answer instanceof Error ? notice("bad", answer.message) : outcome(answer));
  }

  function outcome(answer) {
    const { contributions, moves, first, last, worst } = answer;
    const said = first
      ? `over ${plural(answer.rows, "row")}, ${when(first.time, first.t)} to ${when(last.time, last.t)}. ` +
        `At its worst, ${when(worst.time, worst.t)}, it stood at ${money(worst.pnl)}.`
      : `is expected, with a 90% band from ${money(answer.lower)} to ${money(answer.upper)}.`;
    const ranked = Object.entries(contributions).sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
    const lines = ranked.slice(0, MOST_LISTED).map(([position, pnl]) => {
      const own = positions[position]?.series ?? position;
      return [
        el("bdi", position),
        own in moves ? move(own, moves[own]) : NONE,
        meter(pnl, Math.abs(ranked[0][1]), money(pnl)),
      ];
    });
    return [
      el("p.outcome", "A P&L of ", el("b", priced(answer.pnl ?? answer.expected_pnl)), ` ${said}`),
      warnings(answer.warnings.filter(({ code }) => !model.warnings.some((w) => w.code === code))),
      el("div.narrow", table(["Position", "Move", "P&L"], lines)),
    ];
  }

  function shock() {
    const chip = ([each, size]) =>
      el(
        "button.chip",
        { title: "Remove this shock", onclick: () => shocks.delete(each) && shock() },
        el("bdi", each),
        ` ${move(each, size)} ×`,
      );
    fill(chosen, [...shocks].map(chip));
    run(shocks.size ? { shocks: Object.fromEntries(shocks) } : null);
  }

  const form = (work, ...controls) =>
    el("form.controls", { onsubmit: (event) => (event.preventDefault(), work()) }, controls);
  const size = el("input.short", { type: "number", step: "any", value: -10, required: true });
  const timed = Boolean(model.as_of.time);
  const [from, to] = [1, 2].map(() =>
    el("input", { type: timed ? "date" : "number", required: true }),
  );
  const rowName = ({ value }, end = "") => (timed ? value + end : +value);
  const lastMoment = model.as_of.time?.length > 10 ? "T23:59:59" : "";
  const node = card(
    "Stress",
    "Shock a price in percent, or a level in its own unit, and the other series follow as the " +
      "model expects. Or hold today's positions over past rows.",
    el(
      "div.pair",
      form(
        () => shocks.set(series, +size.value) && shock(),
        field(
          "Series",
          select(
            names.map((each) => [each, each]),
            series,
            (value) => (series = value),
          ),
        ),
        field("Shock", size),
        el("button", "Add the shock"),
      ),
      form(
        () => {
          shocks.clear();
          fill(chosen);
          run({ from: rowName(from), to: rowName(to, lastMoment) });
        },
        field("From", from),
        field("To", to),
        el("button", "Replay"),
      ),
    ),
    chosen,
    result,
  );
  return { node, refresh: () => scenario && run(scenario) };
}
