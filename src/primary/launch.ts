// Works out the command that starts a version's workers.

import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { type Env, isEnv, runnerFile, type Settings } from '../options.js';
import { messageOf, type Version } from '../protocol.js';
import { findFolder, findRelease, ReleaseError } from '../release.js';
import type { Logger } from '../reports.js';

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
export async function prepareCommand(settings: Settings, version: Version, preparation: Preparation): Promise<Command> {
  const { root, run, entry } = settings;
  const given: Env = { ...envFor(settings, version), VERSWITCH_VERSION: String(version) };
  const release = run ? undefined : findRelease(root, version, entry);
  // A user's `run` may load from anywhere, but a folder in the usual place is taken to be its release.
  const folder = release?.folder ?? findFolder(root, version);
  const loader = release?.nodeArgs ?? [];
  let node = { path: process.execPath, version: process.version };
  let inherited = run ? process.execArgv : [];
  const env = release ? { PWD: release.folder, ...given } : { ...given, AUTO_VERSION_SWITCH: String(version) };
  if (folder && mayAskForNode(folder)) {
    const { chooseNode } = require('../runtime/choose.js') as typeof import('../runtime/choose.js');
    const { installNode, strictEngines } = settings;
    const { signal } = preparation;
    const log = about(version, preparation.log);
    node = await chooseNode(folder, { installNode, strictEngines, log, signal, root, typeScript: loader.length > 0 });
    if (node.path !== process.execPath) {
      const { flagsFor, pathFor } = require('../runtime/adapt.js') as typeof import('../runtime/adapt.js');
      inherited = await flagsFor(node, { inherited, nodeArgs: settings.nodeArgs }, log, signal);
      Object.assign(env, { PATH: pathFor(node, given.PATH ?? process.env.PATH) });
      log.info({ node: node.version }, `Node ${node.version} is chosen (${node.path}).`);
    }
  }
  const execArgv = ['--require', AGENT, ...inherited, ...loader, ...settings.nodeArgs];
  if (release) return { node, exec: release.entry, args: [], execArgv, cwd: release.folder, env };
  return { node, exec: runnerFile() ?? '', args: process.argv.slice(2), execArgv, cwd: undefined, env };
}

/** A quick look, so that a release which says nothing of Node loads none of the code that chooses one. */
function mayAskForNode(folder: string): boolean {
  if (existsSync(join(folder, '.nvmrc')) || existsSync(join(folder, '.node-version'))) return true;
  const manifest = join(folder, 'package.json');
  try {
    return existsSync(manifest) && /"(engines|workspaces|\w*[dD]ependencies)"/.test(readFileSync(manifest, 'latin1'));
  } catch {
    return true;
  }
}

function about(version: Version, log: Logger): Pick<Logger, 'info' | 'warn'> {
  const method = (level: keyof Logger) => (fields: object, message: string) =>
    log[level]({ version: String(version), ...fields }, `${version}: ${message}`);
  return { info: method('info'), warn: method('warn') };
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
