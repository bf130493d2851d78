// Starts the self-contained report, from the overview that is embedded in it.
import { card, el, fill } from "./dom.js";
import { heading, overviewSections } from "./overview.js";
import { readingSummary, readingTable } from "./reading.js";

const overview = JSON.parse(document.getElementById("overview").textContent);
const { file } = overview;

fill(
  document.querySelector("main"),
  heading(overview.model),
  overviewSections(overview),
  file && [
    el("h2", "The data"),
    card("How the file was read", `${readingSummary(file)}.`, readingTable(file)),
  ],
);
