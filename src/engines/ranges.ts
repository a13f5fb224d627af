// Arithmetic on semver ranges, as the public sees it.
import { inspect } from 'node:util';
import parseVersion from 'semver/functions/parse.js';
import { commonToAll, formatRange, lowestOf, parseRange, type VersionSet } from './version-set.js';

function expectRange(range: unknown): VersionSet {
  const set = parseRange(range);
  if (!set) throw new TypeError(`${inspect(range)} is not a semver range`);
  return set;
}

function allowedByAll(ranges: readonly string[]): VersionSet {
  if (!Array.isArray(ranges)) throw new TypeError(`ranges must be an array, but was ${inspect(ranges)}`);
  return commonToAll(ranges.map(expectRange));
}

/** A range that allows exactly what all of these allow, or null if they have no version in common. */
export function intersect(ranges: readonly string[]): string | null {
  return formatRange(allowedByAll(ranges));
}

/** The lowest version that all of these allow and that is not below `atLeast`, or null if there is none. */
export function lowestSatisfying(ranges: readonly string[], atLeast?: string): string | null {
  const set = allowedByAll(ranges);
  if (atLeast === undefined || atLeast === null) return lowestOf(set);
  // '15' and '15.1' are how people name a Node.
  const floor = [atLeast, `${atLeast}.0`, `${atLeast}.0.0`].map((it) => parseVersion(it)).find(Boolean);
  if (!floor) throw new TypeError(`atLeast must be a version such as '18.0.0', but was ${inspect(atLeast)}`);
  return lowestOf(set, floor);
}

/** The lowest version of each `||` part, in the order written. A part that allows nothing is left out. */
export function minimumPerAlternative(range: string): string[] {
  expectRange(range);
  return range.split('||').flatMap((part) => lowestOf(expectRange(part)) ?? []);
}
