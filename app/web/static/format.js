// Numbers and names as they are shown. Returns are shown in percent, and levels in their own unit.

export const NONE = "–";

const KINDS = JSON.parse(document.body.dataset.kinds);

export const kindName = (kind) => KINDS[kind]?.title ?? kind;
export const kindsFor = (isPanel) =>
  Object.keys(KINDS).filter((name) => KINDS[name][isPanel ? "panel" : "one_series"]);
export const takesMeasures = (kind) => KINDS[kind].measures;
export const USES = {
  range: "highs and lows",
  realized_variance: "realized variances",
  time_of_day: "the time of day",
};
export const count = (value) => value.toLocaleString("en-US");
export const plural = (value, noun) => `${count(value)} ${noun}${value === 1 ? "" : "s"}`;
export const levelName = (level) => `${+(level * 100).toFixed(5)}%`;
export const LEVELS = [0.95, 0.975, 0.99, 0.995].map((level) => [String(level), levelName(level)]);
export const seriesOf = (model) => model.series ?? [model.id];
export const isLevel = ({ unit, input }, series) =>
  unit === "absolute" || (input?.[series] ?? input) === "levels";

export function number(value, digits = 3) {
  if (value == null) return NONE;
  return value.toLocaleString("en-US", { maximumSignificantDigits: digits }).replace("-", "−");
}

export function fixed(value, decimals = 2) {
  return value == null ? NONE : (+value.toFixed(decimals)).toFixed(decimals).replace("-", "−");
}

/** Of a value that is already in percent. Small ones keep two significant digits. */
export function percent(value) {
  if (value == null) return NONE;
  return `${value && Math.abs(value) < 0.1 ? number(value, 2) : fixed(value)}%`;
}

/** Of a value in a series' own unit: whole if it is large. */
export const amount = (value) =>
  Math.abs(value) >= 100 ? number(Math.round(value), 15) : number(value, 3);

export const money = (value) => (Math.abs(value) >= 100 || !value ? amount(value) : fixed(value));

/** How a model's figures are shown: `of` takes one as served, and `show` one times `scale`. */
export function units(model, series) {
  const own = isLevel(model, series);
  const scale = model.unit === "decimal" && !own ? 100 : 1;
  const show = own ? amount : percent;
  const of = (value) => show(value == null ? null : value * scale);
  return { own, scale, show, of, suffix: own ? "" : "%" };
}

export const share = (value) => `${fixed(100 * value, 1)}%`;
export const pValue = (p) =>
  p == null ? NONE : p < 0.001 ? "< 0.001" : p.toFixed(p < 0.1 ? 3 : 2);
export const when = (time, t) => time?.replace("T", " ") ?? `t = ${count(t)}`;

/** A time without a zone is in UTC, as in the service. */
export function instant(time) {
  const zoned = time.length === 10 || /(Z|[+-]\d\d(:?\d\d)?)$/.test(time.slice(10));
  return Date.parse(time.replace(/[ t]/, "T") + (zoned ? "" : "Z"));
}

/** "1-day" for daily rows, and "1-step" for any others. */
export function horizonName(horizon, times) {
  const last = times.slice(-30).filter(Boolean).map(instant);
  const steps = last.slice(1).map((each, place) => each - last[place]);
  const usual = steps.sort((a, b) => a - b)[steps.length >> 1];
  return `${horizon}-${usual === 86_400_000 ? "day" : "step"}`;
}
