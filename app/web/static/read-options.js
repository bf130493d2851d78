// The form that overrides the reader's choices, and the mends that a refusal offers.
import { el, field, message, notice, select } from "./dom.js";

const OPTIONS = [
  ["input", "Values are", ["prices", "returns"]],
  ["unit", "Unit of returns", ["percent", "decimal"]],
  ["since", "Rows from", "date"],
  ["non_positive", "Zero or negative prices", ["refuse", "missing"]],
  ["unreadable", "Unreadable values", ["refuse", "missing"]],
  ["duplicates", "Repeated times", ["refuse", "first", "last"]],
  ["date_order", "Date order", ["dmy", "mdy", "ymd"]],
  ["decimal", "Decimal mark", ["point", "comma"]],
  ["delimiter", "Delimiter", ["comma", "semicolon", "tab", "pipe", "space", "none"]],
  ["column", "Column", "text"],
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

/** `set(name, value)` is called with each change. */
export function optionsForm(options, set) {
  const choices = (values) => [
    ...(values[0] === "refuse" ? [] : [["", "automatic"]]),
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

/** A refusal, with a button for each `option=value` that it offers. */
export function refusalNotice(detail, set) {
  const offered = [...detail.matchAll(/`(\w+)=(\w+)`/g)].flatMap(([, name, value]) => {
    const [, label, values] = OPTIONS.find(([known]) => known === name) ?? [];
    if (!Array.isArray(values) || !values.includes(value)) return [];
    return el("button", { onclick: () => set(name, value) }, `${label}: ${value}`);
  });
  return notice("bad", el("p", message(detail)), offered.length > 0 && el("div.controls", offered));
}
