import type { Command } from 'commander';
import { addVerb } from './verb.js';

export function addBisect(program: Command): void {
  addVerb(program, 'bisect', 'find the release or dependency that broke', ['bisect']);
}
