// Made-up prices for the examples: stochastic volatility with leverage, and one common factor.

const DAYS = 1000;

/** A CSV file with these columns, the same every time, that ends on 2025-12-31. */
export function simulatedFile(names) {
  const normal = normals(7);
  const [market, ...own] = [0, ...names.map(() => -1.2)].map((usual) =>
    volatileReturns(normal, usual),
  );
  const prices = names.map(() => 100);
  const lines = weekdays(DAYS).map((date) => {
    const common = market();
    prices.forEach((price, place) => {
      const move = names.length > 1 ? (1.25 - 0.2 * place) * common + own[place]() : common;
      prices[place] = price * Math.exp(move / 100);
    });
    return [date, ...prices.map((price) => price.toFixed(4))].join(",");
  });
  return new Blob([[["Date", ...names].join(","), ...lines].join("\n")]);
}

function volatileReturns(normal, usual) {
  let level = 0;
  return () => {
    const shock = normal();
    const move = Math.exp((usual + level) / 2) * shock;
    level = 0.975 * level + 0.19 * (-0.5 * shock + Math.sqrt(0.75) * normal());
    return move;
  };
}

/** Box-Muller on a Lehmer generator, since Math.random takes no seed. */
function normals(seed) {
  const uniform = () => (seed = (seed * 48271) % 2147483647) / 2147483647;
  uniform();
  return () => Math.sqrt(-2 * Math.log(uniform())) * Math.cos(2 * Math.PI * uniform());
}

function weekdays(many) {
  const dates = [];
  for (
    const day = new Date("2025-12-31");
    dates.length < many;
    day.setUTCDate(day.getUTCDate() - 1)
  ) {
    if (day.getUTCDay() % 6) dates.push(day.toISOString().slice(0, 10));
  }
  return dates.reverse();
}
