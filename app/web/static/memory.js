// How each model's file was last read, kept in this browser for the next download.

const key = (id) => `tempervol-read:${location.pathname}:${id}`;

/** That faults were accepted, or files joined, holds for that upload alone. */
export function remember(id, { faults, member, ...options }) {
  const kept = {
    ...options,
    ...(member !== "*" && { member }),
    ...(faults === "mend" && { faults }),
  };
  const given = Object.entries(kept).filter(([, value]) => value?.length);
  try {
    if (given.length) localStorage.setItem(key(id), JSON.stringify(Object.fromEntries(given)));
    else localStorage.removeItem(key(id));
  } catch {} // storage is off or full: the reader chooses again
}

export function recall(id) {
  try {
    return JSON.parse(localStorage.getItem(key(id))) ?? {};
  } catch {
    return {};
  }
}
