// Calls the service. The API key lasts as long as the tab, and goes only into a header.
import { el } from "./dom.js";

const KEY = "tempervol-key";

export class ApiError extends Error {
  constructor(status, detail) {
    super(detail);
    this.status = status; // 0 if the service was not reached
  }
}

export const hasKey = () => Boolean(sessionStorage.getItem(KEY));
export const setKey = (key) => sessionStorage.setItem(KEY, key);
export const modelPath = (id) => `models/${encodeURIComponent(id)}`;
export const modelLink = (id) => `#/${modelPath(id)}`;
export const bookPath = (id, name) => `${modelPath(id)}/books/${encodeURIComponent(name)}`;
export const bookLink = (id, name) => `#/${bookPath(id, name)}`;

/** A list in `query` repeats its name, and an empty value is left out. */
async function send(path, { method = "GET", query = {}, json, file } = {}) {
  const pairs = Object.entries(query).flatMap(([name, values]) =>
    [values].flat().map((value) => [name, value]),
  );
  const search = new URLSearchParams(pairs.filter(([, value]) => value != null && value !== ""));
  const headers = hasKey() ? { Authorization: `Bearer ${sessionStorage.getItem(KEY)}` } : {};
  if (json || file)
    headers["Content-Type"] = json ? "application/json" : "application/octet-stream";
  let response;
  try {
    response = await fetch(`v1/${path}?${search}`, {
      method,
      headers,
      body: json ? JSON.stringify(json) : file,
    });
  } catch {
    throw new ApiError(
      0,
      file
        ? "The file could not be sent. If it has changed, choose it again."
        : "The service cannot be reached.",
    );
  }
  if (response.ok) return response;
  if (response.status === 401) dispatchEvent(new Event("key-needed"));
  const problem = await response.json().catch(() => ({}));
  throw new ApiError(response.status, problem.detail ?? `The service answered ${response.status}.`);
}

export async function call(path, options) {
  const response = await send(path, options);
  return response.status === 204 ? null : response.json();
}

export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await send(path, { query })).blob());
  el("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** Runs `look` now and then until `signal` aborts, but not while the tab is hidden. */
export async function poll(signal, milliseconds, look, onError) {
  for (let first = true; !signal.aborted; first = false) {
    if (first || !document.hidden) await look().then(() => onError(null), onError);
    await new Promise((resolve) => setTimeout(resolve, milliseconds));
  }
}
