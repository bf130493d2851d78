// Starts the dashboard, and shows the page that the address names.
import { hasKey, setKey } from "./api.js";
import { bookPage } from "./book-page.js";
import { releaseCharts } from "./charts.js";
import { card, el, field, fill, notice } from "./dom.js";
import { listPage } from "./list-page.js";
import { modelPage } from "./model-page.js";
import { importPage, newModelPage } from "./upload-page.js";

const main = document.querySelector("main");
let leaving = new AbortController();

/** `build` gets a signal that aborts when the reader leaves the page. */
function show(title, build) {
  leaving.abort();
  leaving = new AbortController();
  document.title = `${title} · tempervol`;
  fill(main, build(leaving.signal));
  releaseCharts();
  scrollTo(0, 0);
}

function route() {
  const [, page, name, action, book, edit] = location.hash.split("/");
  if (page === "new") return show("New model", newModelPage);
  if (page === "key") return show("API key", () => keyPage(false));
  if (page !== "models" || !name) return show("Models", listPage);
  const id = decoded(name);
  if (action === "import") return show(id, (signal) => importPage(signal, id));
  if (action === "new-book" || edit) return show(id, () => bookPage(id, book && decoded(book)));
  show(id, (signal) => modelPage(signal, id, book && decoded(book)));
}

/** Unlike decodeURIComponent, it takes a stray percent sign. */
const decoded = (part) =>
  new URLSearchParams(`text=${part.replace(/[+&]/g, encodeURIComponent)}`).get("text");

function keyPage(needed) {
  const input = el("input", { type: "password", autocomplete: "off", pattern: "[ -~]*" });
  const onsubmit = (event) => {
    event.preventDefault();
    setKey(input.value.trim());
    if (needed) route();
    else location.hash = "#/";
  };
  return card(
    needed ? "This service needs an API key" : "API key",
    "It is kept until this tab is closed. Leave it empty to forget it.",
    needed && hasKey() && notice("bad", "That key was refused."),
    el(
      "form.controls",
      { onsubmit },
      field("API key", input),
      el("button.primary", "Use this key"),
    ),
  );
}

addEventListener("hashchange", route);
addEventListener("key-needed", () => show("API key", () => keyPage(true)));
route();
