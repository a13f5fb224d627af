// Finds the code for a version.
import { readdirSync, readFileSync, realpathSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { nearest } from './nearest.js';
import { messageOf, type Version } from './protocol.js';

const EXTENSIONS = ['.js', '.mjs', '.cjs', '.ts', '.mts', '.cts'];

export interface Release {
  /** The folder's real path, so that a later change to a symlink cannot affect a running generation. */
  folder: string;
  entry: string;
  /** The Node flags that its entry needs. */
  nodeArgs: string[];
}

/** Why a version has no release. The message continues a sentence that starts with the version. */
export class ReleaseError extends Error {
  constructor(
    message: string,
    /** Nothing is wrong but that the files are not there yet. */
    readonly absent: boolean,
  ) {
    super(message);
  }
}

export function isPathSegment(name: string): boolean {
  return /^(?!\.\.?$)[^/\\\p{Cc}]+$/u.test(name) && Buffer.byteLength(name) <= 255;
}

function statOf(path: string) {
  try {
    return statSync(path);
  } catch {
    return undefined;
  }
}

function foldersIn(parent: string): string[] {
  try {
    return readdirSync(parent).filter((name) => statOf(join(parent, name))?.isDirectory());
  } catch {
    return [];
  }
}

/** The folders that may be releases: those in `versions`, or if there are none, those in the root. */
export function listReleases(root: string): string[] {
  const listed = foldersIn(join(root, 'versions'));
  const names = listed.length > 0 ? listed : foldersIn(root);
  return names.filter((name) => !name.startsWith('.') && name !== 'node_modules' && name !== 'versions');
}

/** By listing, so that a name in the wrong case fails on every file system alike. */
export function findFolder(root: string, version: Version): string | undefined {
  const name = String(version);
  const parent = [join(root, 'versions'), root].find((it) => statOf(join(it, name)) && foldersIn(it).includes(name));
  return parent && join(parent, name);
}

export function findRelease(root: string, version: Version, entry?: string): Release {
  const name = String(version);
  if (!isPathSegment(name)) throw new ReleaseError('cannot name a release: it is not a single path segment', false);
  const found = findFolder(root, name);
  if (!found) {
    const meant = nearest(name, listReleases(root));
    const hint = meant ? ` (did you mean ${meant}?)` : '';
    throw new ReleaseError(`has no release: the folder ${join(root, 'versions', name)} is missing${hint}`, true);
  }
  const folder = realpathSync(found);
  const file = findFile(join(folder, entry ?? 'app')) ?? (entry === undefined ? findMain(folder) : undefined);
  if (!file) {
    const sought = entry ?? `app.js (or ${EXTENSIONS.slice(1).join(', ')}), and no main in a package.json`;
    throw new ReleaseError(`has no entry: ${folder} has no ${sought}`, true);
  }
  const nodeArgs = /\.[cm]?tsx?$/.test(file) ? ['--import', pathToFileURL(require.resolve('tsx')).href] : [];
  return { folder, entry: file, nodeArgs };
}

function findFile(stem: string): string | undefined {
  const named = /\.\w+$/.test(stem) ? [stem] : [];
  return [...named, ...EXTENSIONS.map((extension) => stem + extension), stem].find((it) => statOf(it)?.isFile());
}

function findMain(folder: string): string | undefined {
  const manifest = join(folder, 'package.json');
  if (!statOf(manifest)) return undefined;
  let main: unknown;
  try {
    main = JSON.parse(readFileSync(manifest, 'utf8').replace(/^\uFEFF/, ''))?.main;
  } catch (error) {
    throw new ReleaseError(`has no entry: ${manifest} cannot be read (${messageOf(error)})`, true);
  }
  if (typeof main !== 'string') return undefined;
  const file = findFile(join(folder, main)) ?? findFile(join(folder, main, 'index'));
  if (!file) throw new ReleaseError(`has no entry: ${main}, the main in ${manifest}, is missing`, true);
  return file;
}
