// A Node binary, and how one is tried out.
//
// verswitch/compat runs this folder on Node 8, and tsc lowers no syntax. So: no `node:` prefix, `?.`, `??`, bare
// `catch`, class fields, `1_000`, fs/promises or flatMap. The tests in test/compat run all of it on the real Node 8.
import { execFile } from 'child_process';
import compare from 'semver/functions/compare.js';

const TRIAL_TIMEOUT_MS = 10 * 1000;

export interface NodeBinary {
  path: string;
  /** As in `process.version`. */
  version: string;
}

export interface Outcome {
  stdout: string;
  stderr: string;
  /** Why it did not succeed, if it did not. */
  failure?: string;
}

/** Runs `node --version`, which also checks any flags after it, and starts nothing that they name. */
export function tryOut(path: string, flags: string[], signal?: AbortSignal): Promise<Outcome> {
  const env = { ...process.env, NODE_OPTIONS: '' };
  const options = { env, signal, timeout: TRIAL_TIMEOUT_MS, killSignal: 'SIGKILL' as const };
  return new Promise<Outcome>((resolve) => {
    execFile(path, ['--version', ...flags], options, (error, stdout, stderr) =>
      resolve({ stdout, stderr, failure: error ? String(error.signal || error.code) : undefined }),
    );
  }).catch((error: Error) => ({ stdout: '', stderr: '', failure: error.message }));
}

/** The version that a binary reports, or undefined if it is no working Node. */
export async function versionOf(path: string, signal?: AbortSignal): Promise<string | undefined> {
  const { stdout, failure } = await tryOut(path, [], signal);
  return !failure && isVersion(stdout.trim()) ? stdout.trim() : undefined;
}

export function isVersion(text: string): boolean {
  return /^v(0|[1-9]\d{0,8})\.(0|[1-9]\d{0,8})\.(0|[1-9]\d{0,8})$/.test(text);
}

/** Sorts an even major, which gets long-term support, before an odd one, and then the newer first. */
export function byPreference(a: string, b: string): number {
  const isOdd = (version: string) => Number.parseInt(version.slice(1), 10) % 2;
  return isOdd(a) - isOdd(b) || compare(b, a);
}
