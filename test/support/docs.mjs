import fs from 'node:fs';
import path from 'node:path';
import { PROJECT } from './deployment.mjs';

export const page = (file) => fs.readFileSync(path.join(PROJECT, file), 'utf8');

/** The code blocks of one language on a page, in order. */
export function examples(file, language) {
  const blocks = [...page(file).matchAll(/^```(\w*)\n(.*?)^```$/gms)];
  return blocks.filter((block) => block[1] === language).map((block) => block[2]);
}
