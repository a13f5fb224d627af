import type { Command } from 'commander';
import { addVerb } from './verb.js';

export function addFleet(program: Command): void {
  addVerb(program, 'fleet', 'roll a version through many hosts', ['fleet status']);
}
