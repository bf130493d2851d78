// The rows that a model doubts, each with the two answers that close the doubt.
import { call, modelPath } from "./api.js";
import { card, el, fill, notice } from "./dom.js";
import { when } from "./format.js";

export function mendsCard({ model, mends }) {
  if (!mends.length) return null;
  const trouble = el("div");
  const answer = (label, rows) => {
    const onclick = async ({ target }) => {
      target.parentNode.inert = true;
      try {
        for (const [t, json] of Object.entries(rows))
          await call(`${modelPath(model.id)}/observations/${t}`, {
            method: "PUT",
            json,
            query: { wait: 0 },
          });
      } catch (error) {
        target.parentNode.inert = false;
        fill(trouble, notice("bad", error.message));
      }
    };
    return el("button", { onclick }, label);
  };
  const lines = mends.map(({ code, series, t, time, aside, right }) =>
    el(
      "div.controls.mend",
      el("span", el("bdi", series), `, ${when(time, t)}: ${code.replaceAll("_", " ")}`),
      answer("Set it aside", aside),
      answer("It is right", right),
    ),
  );
  const note = "Either answer is recorded as a correction, and the later forecasts are made again.";
  return card("Rows in doubt", note, lines, trouble);
}
