// Finds a project's workspaces, which belong to it although it does not list them as dependencies.
import { existsSync, readdirSync, readFileSync, realpathSync } from 'node:fs';
import { join } from 'node:path';
import { type Fields, fieldsOf } from './manifest.js';

/** Their real paths. */
export function findWorkspaces(root: string, { workspaces }: Fields): string[] {
  const listed = Array.isArray(workspaces) ? workspaces : fieldsOf(workspaces).packages;
  const patterns = Array.isArray(listed) ? listed.filter((it) => typeof it === 'string') : pnpmPatterns(root);
  const folders = new Set<string>();
  for (const pattern of patterns.flatMap(expandBraces)) {
    for (const folder of matches(root, pattern.replace(/^!/, '').split('/'))) {
      if (pattern.startsWith('!')) folders.delete(folder);
      else folders.add(folder);
    }
  }
  return [...folders].filter((it) => existsSync(join(it, 'package.json'))).map((it) => realpathSync.native(it));
}

function pnpmPatterns(root: string): string[] {
  const file = join(root, 'pnpm-workspace.yaml');
  // Without its NULs and its byte-order mark, UTF-16 reads as ASCII.
  const raw = existsSync(file) ? readFileSync(file, 'utf8').replace(/^[\uFEFF\uFFFD]+|\0/g, '') : '';
  const text = raw.replace(/\r\n?/g, '\n').replace(/(?<!\S)#.*/g, '');
  const [, inline, block] = /^packages:[ \t]*(?:\[([^\]]*)\]|((?:\n(?:[ \t-].*)?)*))/m.exec(text) ?? [];
  const items = inline?.split(/,(?![^{]*\})/) ?? block?.split(/\n\s*-/) ?? [];
  return items.map((item) => item.trim().replace(/^(['"])(.*)\1$/, '$2')).filter(Boolean);
}

function expandBraces(pattern: string): string[] {
  const [, before, choices, rest] = /^(.*?)\{([^{}]*)\}(.*)$/.exec(pattern) ?? [];
  return choices?.split(',').flatMap((choice) => expandBraces(`${before}${choice}${rest}`)) ?? [pattern];
}

function matches(folder: string, [segment, ...rest]: string[]): string[] {
  if (segment === undefined) return [folder];
  if (!/[*?]/.test(segment)) return matches(join(folder, segment), rest);
  const entries = entriesOf(folder);
  if (segment === '**') {
    // Links are not followed here, as one may lead back up.
    const deeper = entries.filter((it) => it.isDirectory()).map(({ name }) => join(folder, name));
    return [...matches(folder, rest), ...deeper.flatMap((it) => matches(it, [segment, ...rest]))];
  }
  const escaped = segment.replace(/[.+^${}()|[\]\\]/g, '\\$&');
  const shape = new RegExp(`^${escaped.replaceAll('?', '.').replace(/\*+/g, '.*')}$`);
  return entries.filter(({ name }) => shape.test(name)).flatMap(({ name }) => matches(join(folder, name), rest));
}

function entriesOf(folder: string) {
  try {
    const entries = readdirSync(folder, { withFileTypes: true });
    return entries.filter(({ name }) => name !== 'node_modules' && !name.startsWith('.'));
  } catch {
    return [];
  }
}
