// What an import did, carried from the upload to the model's page.
import { el, notice, table, warnings } from "./dom.js";
import { count, number, plural, when } from "./format.js";

let kept = null;

export function keepReceipt(id, answer) {
  kept = { id, ...answer };
}

/** A first load with nothing to remark on has none. */
export function takeReceipt(id) {
  if (kept?.id !== id) return null;
  const { appended, known, revised, replaced, revisions, warnings: remarks } = kept;
  kept = null;
  const lines = revisions.map(({ time, t, column, stored, file }) => [
    when(time, t),
    column,
    number(stored, 8),
    number(file, 8),
  ]);
  return [
    known + revised > 0 &&
      notice(
        "plain",
        `Added ${plural(appended, "row")}. ${count(known)} were already known, and ${count(revised)} revised.`,
        replaced > 0 && ` ${plural(replaced, "stored row")} took the file's values.`,
        revised > 0 &&
          el(
            "details",
            el("summary", "Revised values"),
            table(["Row", "Column", "Stored", "In the file"], lines, 2),
          ),
      ),
    warnings(remarks),
  ];
}
