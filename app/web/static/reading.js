// How a file was read: the choices that were made, and what was left out.
import { el, table } from "./dom.js";
import { count, plural } from "./format.js";

const UNITS = { percent: " in percent", decimal: " in decimal", absolute: " in their own unit" };

export function readingSummary({ rows, input, unit, first, last, columns }) {
  const span = first ? `, from ${first} to ${last}` : ", without times";
  const series = columns.length > 1 ? ` for ${count(columns.length)} series` : "";
  return `${plural(rows, "row")} of ${input}${UNITS[unit] ?? ""}${series}${span}`;
}

export function readingTable({ choices, skipped }) {
  const chosen = choices.map(({ subject, value, reason }) => [
    subject,
    [value, el("span.note", ` (${reason})`)],
  ]);
  const left = skipped.map(({ what, count: many, lines }) => {
    const where = lines.length
      ? `, at line ${lines.join(", ")}${many > lines.length ? "…" : ""}`
      : "";
    return ["skipped", [what, el("span.note", ` (${count(many)}${where})`)]];
  });
  return el("div.facts.prose", table([], [...chosen, ...left], 2));
}
