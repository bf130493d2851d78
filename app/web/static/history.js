// The charts along time: returns against the VaR, volatility, and regimes. They zoom together.
import {
  axis,
  band,
  bars,
  chart,
  colour,
  line,
  stroke,
  swatch,
  timeline,
  tooltip,
} from "./charts.js";
import { card, table } from "./dom.js";
import { count, levelName, number, share, units, when } from "./format.js";

const FEWEST_SHOWN = 250;
const SURPRISES = 8;

/** `zoom` keeps the reader's window from one drawing to the next. */
export function historyCards({ model, rows, level }, zoom) {
  const [time, unit] = [timeline(rows), units(model)];
  const scaled = (name, sign = 1) =>
    rows[name].map((value) => (value == null ? null : sign * value * unit.scale));
  const scored = rows.u.findIndex((u) => u != null);
  const first = scored < 0 ? 0 : Math.max(0, Math.min(scored, time.xs.length - FEWEST_SHOWN));

  const zoomed = (label, size, slider, make) => {
    const options = () => ({
      xAxis: time.axis({ containShape: false }),
      dataZoom: [{ ...sliderStyle(), show: slider, startValue: time.xs[first], ...zoom }],
      grid: { left: 44, bottom: slider ? 62 : 24, outerBoundsMode: "none" },
      ...make(),
    });
    const remember = ({ startValue, endValue, end }) =>
      Object.assign(zoom, { startValue, endValue: end < 100 ? endValue : undefined });
    return chart(label, size, options, remember);
  };

  const whose = model.series ? "The equal-weight portfolio's returns" : "Each return";
  const cut = rows.t[0] > 1 ? ` The last ${count(rows.t.length)} rows are shown.` : "";
  const batch = scored ? " Rows that were fitted in a batch have no forecast." : "";
  return [
    card(
      `Returns against the ${levelName(level)} VaR`,
      `${whose}, and the loss limit forecast one step before.${batch}${cut}`,
      zoomed("Returns against the VaR", "tall", true, () =>
        returnsOptions(rows, time, scaled, unit, levelName(level)),
      ),
    ),
    card(
      "Volatility",
      "The standard deviation of one return: in hindsight, and as it was forecast.",
      zoomed("Volatility", "medium", false, () => volatilityOptions(time, scaled, unit)),
    ),
    rows.low_regime &&
      card(
        "Regimes",
        "The probability, in hindsight, of the regime with the lower mean return.",
        zoomed("Regimes", "short", false, () => regimeOptions(rows, time)),
      ),
  ];
}

export function surprisesCard({ model, rows, level }) {
  const tail = (place) => Math.min(rows.u[place], 1 - rows.u[place]);
  const places = [...rows.u.keys()].filter(
    (place) => rows.u[place] != null && rows.return[place] != null,
  );
  const shown = units(model).of;
  const odds = (chance) => (chance < 1e-5 ? "under 1 in 100,000" : `1 in ${number(1 / chance, 2)}`);
  const lines = places
    .sort((a, b) => tail(a) - tail(b))
    .slice(0, SURPRISES)
    .map((p) => [
      when(rows.time[p], rows.t[p]),
      shown(rows.return[p]),
      shown(rows.var[p]),
      odds(tail(p)),
    ]);
  const note = "The odds that the forecast gave to a move this far in this direction.";
  return (
    lines.length > 0 &&
    card(
      "Largest surprises",
      note,
      table(["Row", "Return", `${levelName(level)} VaR`, "Odds"], lines),
    )
  );
}

function sliderStyle() {
  const shadow = { lineStyle: { color: colour("soft"), width: 0.5 }, areaStyle: { opacity: 0 } };
  return {
    type: "slider",
    height: 24,
    bottom: 8,
    left: 44,
    right: 16,
    brushSelect: false,
    showDetail: false,
    borderColor: colour("rule"),
    fillerColor: colour("wash"),
    dataBackground: shadow,
    selectedDataBackground: shadow,
  };
}

function returnsOptions(rows, time, scaled, { show, suffix }, level) {
  const [returns, limit, shortfall] = [scaled("return"), scaled("var", -1), scaled("es", -1)];
  const marked = (name, test, style) => ({
    type: "scatter",
    name,
    data: time.pairs(returns).filter((_, place) => test(place)),
    tooltip: { show: false },
    z: 5,
    ...style,
  });
  // The first forecasts come from the prior, and would otherwise set the scale.
  const worst = returns.reduce((most, value) => Math.max(most, Math.abs(value)), 0);
  const clipped = (values) =>
    time.pairs(values.map((value) => (value < -4 * worst ? null : value)));
  return {
    legend: [swatch("Return"), stroke(`${level} VaR`), stroke(`${level} ES`), "Breach", "Outlier"],
    yAxis: axis({ suffix }),
    tooltip: tooltip((place) => [
      time.label(place) +
        (rows.breach[place] ? " · breach" : "") +
        (rows.outlier[place] ? " · outlier" : ""),
      ["Return", show(returns[place])],
      limit[place] != null && ["VaR", show(-limit[place])],
      limit[place] != null && ["ES", show(-shortfall[place])],
    ]),
    series: [
      bars("Return", time.pairs(returns), "soft", {
        barMinWidth: 1,
        barMaxWidth: 8,
        large: true,
        z: 3,
      }),
      line(`${level} VaR`, clipped(limit), "accent", { areaStyle: { opacity: 0.09 }, z: 4 }),
      line(`${level} ES`, clipped(shortfall), "accent", { width: 0.8, type: "dashed" }),
      marked("Breach", (place) => rows.breach[place], {
        symbolSize: 8,
        itemStyle: { color: colour("bad"), opacity: 1 },
      }),
      marked("Outlier", (place) => rows.outlier[place], {
        symbolSize: 15,
        itemStyle: {
          color: "transparent",
          borderColor: colour("warn"),
          borderWidth: 2,
          opacity: 1,
        },
      }),
    ],
  };
}

function volatilityOptions(time, scaled, { show, suffix }) {
  const [middle, lower, upper, ahead] = ["volatility", "lower", "upper", "ahead"].map((name) =>
    scaled(name),
  );
  const ceiling = 2 * upper.reduce((most, value) => Math.max(most, value), 0);
  return {
    legend: [stroke("In hindsight"), swatch("90% band"), stroke("As forecast")],
    yAxis: axis({ suffix }),
    tooltip: tooltip((place) => [
      time.label(place),
      ["In hindsight", show(middle[place])],
      ["90% band", `${show(lower[place])} to ${show(upper[place])}`],
      ahead[place] != null && ["As forecast", show(ahead[place])],
    ]),
    series: [
      ...band("90% band", time.xs, lower, upper, "accent"),
      line("In hindsight", time.pairs(middle), "accent", { width: 1.8 }),
      line(
        "As forecast",
        time.pairs(ahead.map((value) => (value > ceiling ? null : value))),
        "warn",
        { width: 1 },
      ),
    ],
  };
}

function regimeOptions(rows, time) {
  const chances = time.pairs(rows.low_regime.map((chance) => 100 * chance));
  return {
    yAxis: axis({ suffix: "%", min: 0, max: 100, interval: 50 }),
    tooltip: tooltip((place) => [time.label(place), ["Lower mean", share(rows.low_regime[place])]]),
    series: [line("Lower mean", chances, "warn", { areaStyle: { opacity: 0.2 } })],
  };
}
