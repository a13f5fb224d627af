import type { Command } from 'commander';
import { addVerb } from './verb.js';

export function addEngines(program: Command): void {
  addVerb(program, 'engines [folder]', 'show which Node a project and its dependencies allow', ['engines']);
}
