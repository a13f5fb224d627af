// The format of .nvmrc and .node-version.

const LTS_NAMES = 'argon boron carbon dubnium erbium fermium gallium hydrogen iron jod krypton'.split(' ');
const ANY_LTS = '^18.12.0 || ^20.9.0 || ^22.11.0 || ^24.11.0 || >=26';

/** What the file names, with an alias turned into a range. It is undefined if the file names nothing. */
export function rangeInVersionFile(bytes: Buffer): string | undefined {
  // All that matters is ASCII, so this also reads the UTF-16 that PowerShell writes.
  const text = bytes.toString('utf8').replace(/[\uFFFD\uFEFF\u200B\u2060]|(?![\t\r\n])\p{Cc}/gu, '');
  const lines = text.split(/[\r\n]/).map((line) => line.replace(/#.*/, '').trim());
  // nvm keeps `key=value` lines for itself.
  const named = new Set(lines.filter((line) => line && !/^[a-z][\w-]*\s*=/i.test(line)));
  if (named.size !== 1) return [...named].join(', ') || undefined;
  const name = [...named]
    .join('')
    .replace(/^["'“‘](.*)["'”’]$/, '$1')
    .trim()
    .toLowerCase();
  if (/^(node|stable|latest|current|system|default)$/.test(name)) return '*';
  if (/^lts([/-](\*|latest))?$/.test(name)) return ANY_LTS;
  const lts = LTS_NAMES.indexOf(name.replace(/^lts[/-]/, ''));
  return lts < 0 ? name.replace(/^node-/, '').replace(/\s+/g, ' ') : `^${4 + 2 * lts}`;
}
