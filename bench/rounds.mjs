export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(sorted.length - 1) >> 1] + sorted[sorted.length >> 1]) / 2;
}

/**
 * Calls `measure(name, round)` for each name in each round, and resolves to each name's results. The order turns round
 * every time, so that a drift in the machine's speed favours nobody.
 */
export async function alternate(names, rounds, measure) {
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const name of round % 2 ? names.toReversed() : names) results[name].push(await measure(name, round));
  }
  return results;
}

/** Each name's median, of its results or of what `pick` takes from them. */
export function medians(results, pick = (result) => result) {
  return Object.fromEntries(Object.entries(results).map(([name, list]) => [name, median(list.map(pick))]));
}

/** Resolves to an object with `make(name)` for each name, made one after another. */
export async function each(names, make) {
  const made = {};
  for (const name of names) made[name] = await make(name);
  return made;
}

export const ratio = (value) => value.toFixed(2);
export const whole = (value) => Math.round(value).toLocaleString('en-US');
export const ms = (value) => `${whole(value)} ms`;
