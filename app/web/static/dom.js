// Builds elements. Strings only ever become text nodes, so no name can become markup.

/** `spec` is a tag with classes, as "p.note". Properties are set as such, but for `aria-*`. */
export function el(spec, ...rest) {
  const [tag, ...classes] = spec.split(".");
  const node = document.createElement(tag);
  node.classList.add(...classes);
  if (rest[0]?.constructor === Object) {
    for (const [name, value] of Object.entries(rest.shift())) {
      if (name.startsWith("aria-")) node.setAttribute(name, value);
      else if (name === "style") Object.assign(node.style, value);
      else node[name] = value;
    }
  }
  return fill(node, ...rest);
}

/** Replaces the children. Lists are flattened, and null, undefined and false are left out. */
export function fill(node, ...children) {
  node.replaceChildren(
    ...children.flat(Infinity).filter((child) => child != null && child !== false),
  );
  return node;
}

export function card(title, note, ...body) {
  return el("section.card", el("h3", title), note && el("p.note", note), body);
}

export function badge(tone, text) {
  return el(`span.badge.${tone}`, text);
}

export function field(label, control) {
  return el("label.field", el("span", label), control);
}

/** `choices` are [value, label] pairs. */
export function select(choices, chosen, onchange) {
  const options = choices.map(([value, label]) =>
    el("option", { value, selected: value === chosen }, label),
  );
  return el("select", { onchange: (event) => onchange(event.target.value) }, options);
}

/** The first `textColumns` are aligned left, and the others are numbers. */
export function table(headings, rows, textColumns = 1) {
  const line = (tag, cells) =>
    el(
      "tr",
      cells.map((cell, place) => el(place < textColumns ? tag : `${tag}.number`, [cell])),
    );
  const body = el(
    "tbody",
    rows.map((cells) => line("td", cells)),
  );
  return el("div.scroll", el("table", el("thead", line("th", headings)), body));
}

/** Shows the `option=value` hints within a message as code. */
export function message(text) {
  return text.split("`").map((part, place) => (place % 2 ? el("code", part) : part));
}

export function notice(tone, ...content) {
  return el(`div.notice.${tone}`, { role: tone === "bad" ? "alert" : "status" }, content);
}

export function warnings(list) {
  return list.map(({ detail }) => notice("warn", message(detail)));
}
