// What the two searches take, and its checks.
import { inspect } from 'node:util';
import { nearest } from '../nearest.js';
import { OptionError, type Options, type Rule, rules } from '../options.js';
import { START_OPTIONS } from './start-options.js';

export interface CommonConfig {
  /** The deployment or the project. The default is the current folder. */
  root?: string;
  /** A shell command. Exit code 0 is a pass, 125 a skip, and any other a failure. */
  test: string;
  /** The time for each test. */
  timeoutMs?: number;
  /** Copies the output of every command to stderr. */
  debug?: boolean;
  onProgress?(line: string): void;
  signal?: AbortSignal;
}

export interface ReleasesConfig extends CommonConfig, Pick<Options<string>, (typeof START_OPTIONS)[number]> {
  good: string | number;
  bad: string | number;
}

export type VersionRules = Partial<Record<'gte' | 'gt' | 'lte' | 'lt' | 'eq' | 'neq' | 'satisfies', string>>;

export interface DependenciesConfig extends CommonConfig {
  /** A string stands for `{ satisfies }`. */
  modules: Record<string, VersionRules | string>;
  /** A shell command that runs once, in the copy that every trial starts from. */
  setup?: string;
  /** The time for `setup`, and for each call of npm. */
  installTimeoutMs?: number;
  all?: boolean;
  jobs?: number;
}

export const DEFAULT_TIMEOUT_MS = 600_000;

type Check = Pick<Rule, 'allowed' | 'accepts'> & { required?: boolean };

export const isRecord = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const isText = (value: unknown) => typeof value === 'string' && value.trim() !== '' && !value.includes('\0');
const yesOrNo = rules.waitReady;
const milliseconds = rules.readyTimeoutMs;
const end: Check = {
  allowed: 'the name of a release',
  accepts: (value) => isText(value) || Number.isFinite(value),
  required: true,
};

const COMMON: Record<keyof CommonConfig, Check> = {
  root: rules.root,
  test: { allowed: 'a shell command', accepts: isText, required: true },
  timeoutMs: milliseconds,
  debug: yesOrNo,
  onProgress: rules.run,
  signal: { allowed: 'an AbortSignal', accepts: (value) => value instanceof AbortSignal },
};

export const RELEASE_CHECKS: Record<string, Check> = {
  good: end,
  bad: end,
  ...COMMON,
  ...Object.fromEntries(START_OPTIONS.map((name) => [name, rules[name]])),
};

export const DEPENDENCY_CHECKS: Record<keyof DependenciesConfig, Check> = {
  ...COMMON,
  modules: {
    allowed: 'an object with at least one package, such as { "express": { "gte": "4.0.0" } }',
    accepts: (value) => isRecord(value) && Object.keys(value).length > 0,
    required: true,
  },
  setup: { allowed: 'a shell command', accepts: (value) => isText(value) || value === '' || value === null },
  installTimeoutMs: milliseconds,
  all: yesOrNo,
  jobs: {
    allowed: 'a whole number from 1 to 256',
    accepts: (value) => Number.isInteger(value) && Number(value) >= 1 && Number(value) <= 256,
  },
};

export function checkConfig(given: unknown, checks: Record<string, Check>, prefix = ''): void {
  if (!isRecord(given)) throw new TypeError(`verswitch: the config must be an object, but was ${inspect(given)}.`);
  const names = Object.keys(checks);
  const stranger = Object.keys(given).find((name) => !names.includes(name) && given[name] !== undefined);
  if (stranger !== undefined) {
    const meant = nearest(stranger, names);
    const hint = meant ? `Did you mean ${meant}?` : `The options are ${names.join(', ')}.`;
    throw new OptionError(prefix + stranger, `is unknown. ${hint}`);
  }
  for (const [name, { allowed, accepts, required }] of Object.entries(checks)) {
    const value = given[name];
    if (value === undefined && required) throw new OptionError(prefix + name, `is missing. It must be ${allowed}.`);
    if (value === undefined || accepts(value)) continue;
    // An environment may hold secrets.
    const was = inspect(value, { depth: name === 'env' ? -1 : 1, breakLength: Number.POSITIVE_INFINITY });
    throw new OptionError(prefix + name, `must be ${allowed}, but was ${was}.`);
  }
}
