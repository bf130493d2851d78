// The form that overrides the reader's choices, and the mends that a refusal offers.
import { el, field, message, notice, select } from "./dom.js";

const OPTIONS = [
  ["input", "Values are", ["prices", "levels", "returns"]],
  ["unit", "Unit of returns", ["percent", "decimal", "absolute"]],
  ["returns_are", "Returns are", ["net", "gross"]],
  ["faults", "Bad ticks and jumps", ["warn", "mend", "accept"]],
  ["since", "Rows from", "date"],
  ["non_positive", "Zero or negative prices", ["refuse", "missing"]],
  ["unreadable", "Unreadable values", ["refuse", "missing"]],
  ["duplicates", "Repeated times", ["refuse", "first", "last"]],
  ["date_order", "Date order", ["dmy", "mdy", "ymd"]],
  ["row_order", "Order of rows without times", ["oldest_first", "newest_first"]],
  ["align", "Align daily series", ["day", "none"]],
  ["decimal", "Decimal mark", ["point", "comma"]],
  ["delimiter", "Delimiter", ["comma", "semicolon", "tab", "pipe", "space", "none"]],
  ["column", "Column", "text"],
  ["levels", "Column of levels", "text"],
  ["time_column", "Column of times", "text"],
  ["series_column", "Column of tickers", "text"],
  ["missing", "Marker of gaps", "text"],
  ["date_format", "Date pattern", "text"],
  ["timezone", "Time zone", "text"],
  ["encoding", "Encoding", "text"],
  ["header_line", "Header line", "number"],
  ["table", "Table number", "number"],
  ["sheet", "Sheet", "text"],
  ["member", "File in the archive", "text"],
];
const DEFAULTS = ["refuse", "warn", "day"];

/** `set(name, value)` is called with each change. */
export function optionsForm(options, set) {
  const choices = (values) => [
    ...(DEFAULTS.includes(values[0]) ? [] : [["", "automatic"]]),
    ...values.map((each) => [each, each]),
  ];
  const control = (name, kind) =>
    Array.isArray(kind)
      ? select(choices(kind), options[name], (value) => set(name, value))
      : el("input", {
          type: kind,
          value: Array.isArray(options[name]) ? "" : (options[name] ?? ""),
          onchange: (event) => set(name, event.target.value),
        });
  return el(
    "div.options",
    OPTIONS.map(([name, label, kind]) => field(label, control(name, kind))),
  );
}

/** A refusal or a doubt, with a button for each `option=value` that it offers. */
export function question(tone, detail, set) {
  const offered = [...detail.matchAll(/`(\w+)=([^`]+)`/g)].flatMap(([, name, value]) => {
    const [, label, values] = OPTIONS.find(([known]) => known === name) ?? [];
    const blank = /^(NAME|N|DATE|PATTERN|ZONE)$/.test(value);
    if (!label || blank || (Array.isArray(values) && !values.includes(value))) return [];
    return el("button", { onclick: () => set(name, value) }, `${label}: ${value}`);
  });
  const named = /Choose among (.*) with `column=NAME`/.exec(detail)?.[1] ?? "";
  for (const [, name] of named.matchAll(/'([^']+)'/g))
    offered.push(el("button", { onclick: () => set("column", [name]) }, `Column: ${name}`));
  return notice(tone, el("p", message(detail)), offered.length > 0 && el("div.controls", offered));
}
