// The exact set of versions that a range allows, as sorted spans with gaps between them.
import Range from 'semver/classes/range.js';
import SemVer from 'semver/classes/semver.js';

/** From a version up to, but not including, another. With no `below` it has no end. */
export interface Span {
  from: SemVer;
  below?: SemVer;
}

/** A range lets in prereleases only of the versions that it names as such, so they are spans of their own. */
export interface VersionSet {
  releases: Span[];
  prereleases: Span[];
}

const ZERO = new SemVer('0.0.0');
const FIRST = new SemVer('0.0.0-0');

export const EVERY_RELEASE: VersionSet = { releases: [{ from: ZERO }], prereleases: [] };

const releaseOf = ({ major, minor, patch }: SemVer) => new SemVer(`${major}.${minor}.${patch}`);
const isPrerelease = (version: SemVer) => version.prerelease.length > 0;
const holdsAny = ({ from, below }: Span) => !below || from.compare(below) < 0;

/** The very next version: none lies between the two. */
function after(version: SemVer): SemVer {
  const { major, minor, patch } = version;
  return new SemVer(isPrerelease(version) ? `${version.version}.0` : `${major}.${minor}.${patch + 1}-0`);
}

function overlap(a: Span, b: Span): Span {
  const from = a.from.compare(b.from) > 0 ? a.from : b.from;
  return { from, below: !a.below || (b.below && b.below.compare(a.below) < 0) ? b.below : a.below };
}

function overlaps(left: Span[], right: Span[]): Span[] {
  return left.flatMap((a) => right.map((b) => overlap(a, b))).filter(holdsAny);
}

function merged(spans: Span[]): Span[] {
  const result: Span[] = [];
  for (const span of spans.filter(holdsAny).sort((a, b) => a.from.compare(b.from))) {
    const last = result.at(-1);
    if (!last || (last.below && last.below.compare(span.from) < 0)) result.push({ ...span });
    else if (last.below && (!span.below || span.below.compare(last.below) > 0)) last.below = span.below;
  }
  return result;
}

function spanOf(operator: string, version: SemVer): Span {
  if (operator === '>=') return { from: version };
  if (operator === '>') return { from: after(version) };
  if (operator === '<') return { from: FIRST, below: version };
  return { from: operator === '<=' ? FIRST : version, below: after(version) };
}

/** Gives undefined for anything that is not a valid range. */
export function parseRange(range: unknown): VersionSet | undefined {
  if (typeof range !== 'string') return undefined;
  const releases: Span[] = [];
  const prereleases: Span[] = [];
  try {
    for (const alternative of new Range(range).set) {
      const bounds = alternative.filter(({ value }) => value !== '');
      const span = bounds.map(({ operator, semver }) => spanOf(operator, semver)).reduce(overlap, { from: FIRST });
      releases.push({ from: releaseOf(span.from), below: span.below && releaseOf(span.below) });
      for (const release of bounds.filter(({ semver }) => isPrerelease(semver)).map(({ semver }) => releaseOf(semver)))
        prereleases.push(overlap(span, { from: new SemVer(`${release}-0`), below: release }));
    }
  } catch {
    return undefined;
  }
  return { releases: merged(releases), prereleases: merged(prereleases) };
}

export function common(a: VersionSet, b: VersionSet): VersionSet {
  return { releases: overlaps(a.releases, b.releases), prereleases: overlaps(a.prereleases, b.prereleases) };
}

export function commonToAll(sets: VersionSet[]): VersionSet {
  return sets.length === 0 ? EVERY_RELEASE : sets.reduce(common);
}

export function isEmpty({ releases, prereleases }: VersionSet): boolean {
  return releases.length + prereleases.length === 0;
}

export function lowestOf({ releases, prereleases }: VersionSet, atLeast = FIRST): string | null {
  const spans = [...overlaps(releases, [{ from: releaseOf(atLeast) }]), ...overlaps(prereleases, [{ from: atLeast }])];
  return spans.sort((a, b) => a.from.compare(b.from))[0]?.from.version ?? null;
}

/** Whether an engine of this version fits. A nightly build counts as the release that it leads to. */
export function admits({ releases }: VersionSet, version: string): boolean {
  const release = releaseOf(new SemVer(version));
  return releases.some(({ from, below }) => from.compare(release) <= 0 && holdsAny({ from: release, below }));
}

function formatSpan({ from, below }: Span): string {
  const { major, minor, patch, version } = from;
  if (!below) return version === '0.0.0' ? '*' : `>=${version}`;
  if (below.version === `${major}.${minor}.${patch + 1}` && !isPrerelease(from)) return version;
  if (below.version === `${major + 1}.0.0` && major > 0) return `^${version}`;
  return version === '0.0.0' ? `<${below}` : `>=${version} <${below}`;
}

/** A range that allows exactly this set, or null if the set is empty. */
export function formatRange({ releases, prereleases }: VersionSet): string | null {
  const leadIn = (release: Span) => prereleases.find(({ below }) => below?.compare(release.from) === 0);
  const joined = releases.map((span) => ({ ...span, from: leadIn(span)?.from ?? span.from }));
  const apart = prereleases.filter(({ from }) => !joined.some((span) => span.from === from));
  const parts = [...joined, ...apart].sort((a, b) => a.from.compare(b.from)).map(formatSpan);
  // Beside a `*`, semver would ignore the prereleases.
  return parts.map((part) => (part === '*' && parts.length > 1 ? '<1.0.0 || >=1.0.0' : part)).join(' || ') || null;
}
