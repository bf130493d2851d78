// From a file to a model: choose it, see how it was read, and import it.
import { call, modelLink, modelPath } from "./api.js";
import { card, el, field, fill, notice, select, table } from "./dom.js";
import { USES, kindName, kindsFor, number, takesMeasures } from "./format.js";
import { recall, remember } from "./memory.js";
import { SIMULATED } from "./overview.js";
import { optionsForm, question } from "./read-options.js";
import { readingSummary, readingTable } from "./reading.js";
import { keepReceipt } from "./receipt.js";
import { simulatedFile } from "./simulate.js";
import { zipped } from "./zip.js";

const COLUMNS_PREVIEWED = 12;
const COLUMNS_OFFERED = 200;
const SERIES_FOR_TWO_FACTORS = 8;
const KEPT_BY_THE_MODEL = ["bad_tick", "long_gap", "possible_split", "unaligned_series"];
const MUST_BE_ANSWERED = ["unit_uncertain", "input_uncertain"]; // a new model would keep the guess

const previewOf = (file, query) => call("files/preview", { method: "POST", file, query });

export function newModelPage(signal) {
  const trouble = el("div");
  const example = (label, name, columns) => {
    const onclick = () =>
      openExample(SIMULATED + name, simulatedFile(columns)).catch((error) =>
        fill(trouble, notice("bad", error.message)),
      );
    return el("button", { onclick }, label);
  };
  const examples = card(
    "No file at hand?",
    "These examples are simulated. They are not market data.",
    el(
      "div.controls",
      example("Simulated stock", "stock", ["Close"]),
      example("Simulated portfolio", "portfolio", [
        "Tech",
        "Banks",
        "Energy",
        "Retail",
        "Health",
        "Utilities",
        "Gold",
      ]),
    ),
    trouble,
  );
  const intro =
    "Choose a file of prices or returns as you downloaded it, or several to join by date. You will see how it was read before anything is stored.";
  return [
    el("div.heading", el("h1", "Tomorrow's risk, from a price file"), el("p.note", intro)),
    uploader(signal, newModelForm, examples),
  ];
}

export function importPage(signal, id) {
  const accept = el("input", { type: "checkbox" });
  const add = (upload) => importInto(id, upload, { revisions: accept.checked ? "accept" : null });
  const form = (upload, attempt) =>
    el(
      "div.controls",
      el("button.primary", { onclick: attempt(() => add(upload)) }, "Add the new rows"),
      el("label.chip", accept, "Replace revised values"),
    );
  const title = el("h1", "Add data to ", el("a", { href: modelLink(id) }, el("bdi", id)));
  const intro = "Choose a later download of the same series. Only its new rows are added.";
  return [el("div.heading", title, el("p.note", intro)), uploader(signal, form, null, recall(id))];
}

/** `finish(upload, attempt)` builds the last step; `meanwhile` shows until a file is chosen. */
function uploader(signal, finish, meanwhile, remembered = {}) {
  const [result, overrides] = [el("div.stack", meanwhile), el("div")];
  let upload;
  let latest = 0;

  async function read() {
    const mine = ++latest;
    result.classList.add("waiting");
    const answer = await previewOf(upload.file, upload.options).catch((error) => error);
    if (mine !== latest || signal.aborted) return;
    result.classList.remove("waiting");
    if (answer instanceof Error) {
      overrides.querySelector("details").open = true;
      return fill(result, question("bad", answer.message, mend), reminder());
    }
    // A file that would take many minutes is cut, as `tempervol forecast` cuts it.
    if (finish === newModelForm && answer.suggestion.since && !("since" in upload.options))
      return mend("since", (upload.cut = answer.suggestion.since));
    upload.preview = answer;
    const trouble = el("div");
    const attempt = (work) => async (event) => {
      event.preventDefault();
      result.inert = true;
      await work().catch((error) => fill(trouble, question("bad", error.message, mend)));
      result.inert = false;
    };
    const blocking = answer.warnings.filter(
      ({ code, detail }) =>
        finish === newModelForm && MUST_BE_ANSWERED.includes(code) && /`(unit|input)=/.test(detail),
    );
    const asked = (list) => list.map(({ detail }) => question("warn", detail, mend));
    const summary = card(
      upload.file.name,
      `${readingSummary(answer)}.`,
      columnPicker(answer, mend),
      blocking.length ? asked(blocking) : finish(upload, attempt),
      trouble,
    );
    const details = el(
      "div.pair",
      card("Its first and last rows", null, rowsTable(answer)),
      card("How it was read", null, readingTable(answer)),
    );
    const others = answer.warnings.filter((each) => !blocking.includes(each));
    fill(result, summary, reminder(), asked(others), details);
  }

  /** Says which options were not the reader's own choice this time, and offers to drop them. */
  function reminder() {
    const offer = (text, label, onclick) =>
      notice("plain", el("p", text), el("div.controls", el("button", { onclick }, label)));
    if (upload.cut && upload.cut === upload.options.since)
      return offer(
        `The rows from ${upload.cut} are used: the whole file would take many minutes to fit.`,
        "Use them all",
        () => mend("since", ""),
      );
    const kept = Object.keys(remembered).filter(
      (name) => upload.options[name] === remembered[name],
    );
    if (!kept.length) return null;
    const forget = () => {
      kept.forEach((name) => delete upload.options[name]);
      mend(kept[0], undefined);
    };
    const listed = kept.map((name) => `${name} = ${remembered[name]}`).join("; ");
    return offer(`It is read as the last file was: ${listed}.`, "Read it afresh", forget);
  }

  function set(name, value) {
    upload.options[name] = value;
    read();
  }

  function mend(name, value) {
    set(name, value);
    showOverrides(overrides.querySelector("details").open);
  }

  function showOverrides(open) {
    fill(
      overrides,
      el(
        "details.card",
        { open },
        el("summary", "Change how the file is read"),
        optionsForm(upload.options, set),
      ),
    );
  }

  const zone = dropZone(async (files) => {
    upload =
      files.length > 1
        ? { file: await zipped(files), options: { ...remembered, member: "*" } }
        : { file: files[0], options: { ...remembered } };
    zone.classList.add("used");
    showOverrides(false);
    read();
  });
  return [zone, result, overrides];
}

function dropZone(take) {
  const input = el("input", { type: "file", multiple: true, "aria-label": "File" });
  const zone = el(
    "label.drop",
    input,
    el("strong", "Drop files here, or choose them"),
    el("span.note", "CSV, Excel or Parquet, zipped or not"),
  );
  input.onclick = () => (input.value = ""); // so that the same file can be chosen again
  input.onchange = () => input.files[0] && take([...input.files]);
  zone.ondragover = (event) => event.preventDefault();
  zone.ondrop = (event) => {
    event.preventDefault();
    if (event.dataTransfer.files[0]) take([...event.dataTransfer.files]);
  };
  return zone;
}

function columnPicker({ available, columns }, set) {
  const names = [...new Set([...columns, ...available])];
  if (names.length < 2 || names.length > COLUMNS_OFFERED) return null;
  const chip = (name) => {
    const chosen = columns.includes(name);
    const others = columns.filter((each) => each !== name);
    const onchange = () => set("column", chosen ? others : [...others, name]);
    return el(
      "label.chip",
      el("input", { type: "checkbox", checked: chosen, onchange }),
      el("bdi", name),
    );
  };
  const only = select([["", "Only…"], ...names.map((name) => [name, name])], "", (name) =>
    set("column", [name]),
  );
  only.ariaLabel = "Only one column";
  return el(
    "div.field",
    el("span", "Columns: several make a portfolio"),
    el("div.chips", only, names.map(chip)),
  );
}

function rowsTable({ columns, head, tail, rows }) {
  const cells = ({ time, line, values }) => [
    time ?? `line ${line}`,
    ...values.slice(0, COLUMNS_PREVIEWED).map((value) => number(value, 8)),
  ];
  const shown = columns.slice(0, COLUMNS_PREVIEWED);
  const gap = rows > head.length + tail.length ? [["⋮", ...shown.map(() => "")]] : [];
  return table(["Time", ...shown], [...head.map(cells), ...gap, ...tail.map(cells)]);
}

function newModelForm(upload, attempt) {
  const { settings } = upload.preview.suggestion;
  const kinds = kindsFor(Boolean(settings.series));
  let kind = settings.kind;
  const most = (settings.series?.length ?? 2) - 1;
  const factors = el("input.short", { type: "number", min: 1, max: most, required: true });
  factors.value = settings.factors ?? (most < SERIES_FOR_TWO_FACTORS - 1 ? 1 : 2);
  const extras = ["measure", "seasonality"]
    .filter((name) => settings[name])
    .map((name) => [name, el("input", { type: "checkbox", checked: true })]);
  const ofKind = el("div.controls");
  const choose = (value) => {
    kind = value;
    fill(
      ofKind,
      kind === "factor_sv" && field("Factors", factors),
      takesMeasures(kind) &&
        extras.map(([name, box]) => el("label.chip", box, `Use ${USES[settings[name]]}`)),
    );
  };
  choose(kind);
  const declined = () => extras.filter(([, box]) => !box.checked || !takesMeasures(kind));
  const chosen = () => ({
    kind,
    factors: kind === "factor_sv" ? +factors.value : undefined,
    ...Object.fromEntries(declined().map(([name]) => [name, undefined])),
  });
  const stem = upload.file.name.replace(/(\.(csv|tsv|txt|xlsx?|ods|parquet|zip|gz|bz2|xz))+$/i, "");
  upload.id ??= stem.replace(/[^\p{L}\p{N}.^=:@$&!+~_-]+/gu, "-").slice(0, 100);
  const name = el("input", {
    value: upload.id,
    required: true,
    oninput: () => (upload.id = name.value.trim()),
  });
  return el(
    "form.controls",
    { onsubmit: attempt(() => create({ ...settings, ...chosen(), id: upload.id }, upload)) },
    field("Name", name),
    field(
      "Model",
      select(
        kinds.map((each) => [each, kindName(each)]),
        kind,
        choose,
      ),
    ),
    ofKind,
    el("button.primary", "Fit the model"),
  );
}

async function create(settings, upload) {
  await call("models", { method: "POST", json: settings });
  try {
    await importInto(settings.id, upload, { score_last: upload.preview.suggestion.score_last });
  } catch (error) {
    // After a refusal the model is still empty, and would only hold its name.
    if (error.status >= 400 && error.status < 500)
      await call(modelPath(settings.id), { method: "DELETE" });
    throw error;
  }
}

async function importInto(id, { file, options }, more) {
  const query = { ...options, ...more, wait: 0 };
  const answer = await call(`${modelPath(id)}/import`, { method: "POST", file, query });
  remember(id, options);
  // The model's page has these.
  const own = new Set([
    ...KEPT_BY_THE_MODEL,
    ...(answer.forecast?.warnings ?? []).map((w) => w.code),
  ]);
  keepReceipt(id, { ...answer, warnings: answer.warnings.filter(({ code }) => !own.has(code)) });
  location.hash = modelLink(id);
}

async function openExample(id, file) {
  const preview = await previewOf(file, {});
  try {
    await create({ ...preview.suggestion.settings, id }, { file, options: {}, preview });
  } catch (error) {
    if (error.status !== 409) throw error;
    location.hash = modelLink(id); // it was made before
  }
}
