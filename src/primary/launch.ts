// Works out the command that starts a version's workers.
import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { type Env, isEnv, type Logger, runnerFile, type Settings } from '../options.js';
import { messageOf, type Version } from '../protocol.js';
import { findFolder, findRelease, ReleaseError } from '../release.js';

const AGENT = join(__dirname, '..', 'worker', 'preload.js');

export interface Command {
  node: { path: string; version: string };
  exec: string;
  args: string[];
  execArgv: string[];
  cwd: string | undefined;
  env: Env;
}

export interface Preparation {
  log: Logger;
  /** Fires when the candidate is no longer wanted. */
  signal: AbortSignal;
}

/** Throws a `ReleaseError` if the version cannot be started. */
export async function prepareCommand(
  settings: Settings,
  version: Version,
  _preparation: Preparation,
): Promise<Command> {
  const { root, run, entry, nodeArgs } = settings;
  const node = { path: process.execPath, version: process.version };
  const env = { ...envFor(settings, version), VERSWITCH_VERSION: String(version) };
  if (run) {
    const execArgv = ['--require', AGENT, ...process.execArgv, ...nodeArgs];
    const classicEnv = { ...env, AUTO_VERSION_SWITCH: String(version) };
    return { node, exec: runnerFile() ?? '', args: process.argv.slice(2), execArgv, cwd: undefined, env: classicEnv };
  }
  const release = findRelease(root, version, entry);
  const execArgv = ['--require', AGENT, ...release.nodeArgs, ...nodeArgs];
  return { node, exec: release.entry, args: [], execArgv, cwd: release.folder, env: { PWD: release.folder, ...env } };
}

/** A user's `run` may load from anywhere. If it fails while the usual folder is missing, that folder is waited for. */
export function releaseIsPresent({ root, run, entry }: Settings, version: Version): boolean {
  try {
    return Boolean(findRelease(root, version, entry));
  } catch {
    return run !== undefined && holdsFiles(findFolder(root, version));
  }
}

function holdsFiles(folder: string | undefined): boolean {
  try {
    return folder !== undefined && readdirSync(folder).length > 0;
  } catch {
    return false;
  }
}

function envFor({ env }: Settings, version: Version): Env {
  try {
    const values = (typeof env === 'function' ? env(version) : env) ?? {};
    if (isEnv(values)) return values;
    throw new Error('it must return an object of strings');
  } catch (error) {
    throw new ReleaseError(`has no environment: the env option failed (${messageOf(error)})`, false);
  }
}
