// The large figures and the verdict, of a model or of a book.
import { el } from "./dom.js";

export const GRADES = {
  sound: ["good", "Has held up"],
  caution: ["warn", "Use with care"],
  unreliable: ["bad", "Do not rely on it"],
  untested: ["plain", "Too early"],
};

export function figure(spec, title, value, note) {
  return el(`section.card.${spec}`, el("h3", title), el("p.value", value), el("p.note", note));
}

export function verdictCard({ grade, headline, reason }) {
  return figure(`verdict.${GRADES[grade][0]}`, "Track record", headline, reason);
}
