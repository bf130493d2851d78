// Enter or upload a book's positions.
import { bookLink, bookPath, call, modelLink, modelPath } from "./api.js";
import { card, el, field, fill, notice, select } from "./dom.js";
import { isLevel, seriesOf } from "./format.js";

const TERMS = { quantity: "Quantity", value: "Value", sensitivity: "Sensitivity" };

/** With no `name`, it makes a new book. */
export function bookPage(id, name) {
  const content = el("div.stack");
  Promise.all([
    call(modelPath(id)),
    call(`${modelPath(id)}/books`),
    name && call(bookPath(id, name)),
  ]).then(
    ([model, { items }, book]) => fill(content, editor(model, items, book)),
    (error) => fill(content, notice("bad", error.message)),
  );
  const title = el("h1", "Positions in ", el("a", { href: modelLink(id) }, el("bdi", id)));
  const intro =
    "A quantity is in units, a value in money, and a sensitivity in money for a rise of 1 in a level. A short is negative.";
  return [el("div.heading", title, el("p.note", intro)), content];
}

function editor(model, books, book) {
  const [lines, trouble] = [el("div.stack"), el("div")];
  const readers = new Map(); // by line: what gives its name and position
  const name = el("input", {
    value: book?.name ?? (books.length ? "" : "main"),
    required: true,
    readOnly: Boolean(book),
  });
  const currency = el("input.short", { value: book?.currency ?? "", placeholder: "USD" });
  const always = el("input", { type: "checkbox" });

  function add(label, position) {
    const [node, read] = positionLine(model, label, position, () => {
      readers.delete(node);
      node.remove();
    });
    readers.set(node, read);
    lines.append(node);
  }

  async function attempt(send) {
    const chosen = name.value.trim();
    try {
      if (!chosen) throw new Error("Give the book a name.");
      if (!book && books.some((each) => each.name === chosen))
        throw new Error(`There is a book named ${chosen} already. Choose another name.`);
      await send(bookPath(model.id, chosen), { replace: always.checked });
      location.hash = bookLink(model.id, chosen);
    } catch (error) {
      fill(trouble, notice("bad", error.message));
    }
  }

  function onsubmit(event) {
    event.preventDefault();
    const positions = new Map();
    for (const read of readers.values()) {
      const { label, series, ...position } = read();
      let own = label;
      for (let lot = 2; positions.has(own); lot++) own = `${label} (${lot})`;
      positions.set(own, own === series ? position : { ...position, series });
    }
    const json = {
      currency: currency.value.trim() || null,
      positions: Object.fromEntries(positions),
    };
    attempt((path, query) => call(path, { method: "PUT", json, query }));
  }

  const upload = el("input", { type: "file", "aria-label": "File of positions" });
  upload.onclick = () => (upload.value = "");
  upload.onchange = () =>
    attempt((path, query) =>
      call(`${path}/import`, { method: "POST", file: upload.files[0], query }),
    );
  const remove = async () => {
    if (!confirm(`Delete the book ${book.name}, with the positions that it held before?`)) return;
    await call(bookPath(model.id, book.name), { method: "DELETE" }).then(
      () => (location.hash = modelLink(model.id)),
      (error) => fill(trouble, notice("bad", error.message)),
    );
  };
  const button = (label, onclick) => el("button", { type: "button", onclick }, label);

  for (const entry of Object.entries(book?.positions ?? { [seriesOf(model)[0]]: {} }))
    add(...entry);
  const unheld = () => {
    const held = [...readers.values()].map((read) => read().series);
    return seriesOf(model).find((each) => !held.includes(each)) ?? seriesOf(model)[0];
  };
  return [
    el(
      "form",
      { onsubmit },
      card(
        book ? "Change the positions" : "A new book",
        book
          ? "They are held from the latest row on. The backtest keeps the earlier ones."
          : "Its backtest takes them as held throughout.",
        el("div.controls", field("Book", name), field("Currency", currency)),
        lines,
        el(
          "div.controls",
          button("Add a position", () => add(unheld(), {})),
          book && el("label.chip", always, "Forget the earlier positions"),
          el("button.primary", "Save the book"),
          book && button("Delete the book", remove),
        ),
      ),
    ),
    trouble,
    el(
      "label.drop.used",
      upload,
      el("strong", "Or choose a file of positions"),
      el("span.note", "CSV or Excel, with a header such as series,quantity or series,value"),
    ),
  ];
}

function positionLine(model, label, position, remove) {
  const pairs = (values) => values.map((each) => [each, each]);
  const first = position.series ?? label;
  const state = { series: first, fx: position.fx ?? "" };
  const [terms, given] = [el("div"), Object.keys(TERMS).find((term) => term in position)];
  const input = (value, more) =>
    el("input", { type: "number", step: "any", value: value ?? "", ...more });
  const size = input(position[given], { required: true });
  const multiplier = input(position.multiplier, { placeholder: "1", className: "short" });
  const inverted = el("input", { type: "checkbox", checked: Boolean(position.invert_fx) });

  function offerTerms(wanted) {
    const posted = model.input[state.series] ?? model.input;
    const natural = isLevel(model, state.series) ? "sensitivity" : "value";
    const offered = posted === "returns" ? [natural] : ["quantity", natural];
    if (posted === "levels") offered.reverse();
    state.term = offered.includes(wanted) ? wanted : offered[0];
    multiplier.disabled = state.term !== "quantity";
    const choices = offered.map((term) => [term, TERMS[term]]);
    fill(terms, field("Given as", select(choices, state.term, offerTerms)));
  }

  offerTerms(given);
  const series = select(pairs(seriesOf(model)), first, (value) => {
    state.series = value;
    offerTerms(state.term);
  });
  // Of a wide panel, the rates are listed only when they are wanted.
  const rate = select([["", "none"], ...pairs([state.fx].filter(Boolean))], state.fx, (value) => {
    state.fx = value;
  });
  const listRates = () => {
    const others = seriesOf(model).filter((each) => each !== position.fx);
    if (!state.listed) rate.append(...others.map((each) => new Option(each, each)));
    state.listed = true;
  };
  Object.assign(rate, { onfocus: listRates, onpointerdown: listRates });
  const node = el(
    "div.controls.position",
    field("Series", series),
    terms,
    field("Amount", size),
    field("Multiplier", multiplier),
    model.series && [field("Exchange rate", rate), el("label.chip", inverted, "Inverted")],
    el("button", { type: "button", onclick: remove }, "Remove"),
  );
  const read = () => ({
    label: state.series === first ? label : state.series,
    series: state.series,
    [state.term]: +size.value,
    ...(multiplier.value && !multiplier.disabled && { multiplier: +multiplier.value }),
    ...(state.fx && { fx: state.fx, invert_fx: inverted.checked }),
  });
  return [node, read];
}
