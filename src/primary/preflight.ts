// What comes before a generation's first fork: finding its release, and the command that starts it.

import type { Settings } from '../options.js';
import { type MessageOf, messageOf, type Version } from '../protocol.js';
import { ReleaseError } from '../release.js';
import type { Logger } from '../reports.js';
import type { Effect, Event } from '../rollout/events.js';
import { type Command, prepareCommand, releaseIsPresent } from './launch.js';

export class Preflight {
  readonly #generations = new Map<number, { abandon: AbortController; command?: Command }>();
  #underWay: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly settings: Settings,
    private readonly log: Logger,
    private readonly dispatch: (event: Event) => void,
  ) {}

  prepare({ generation, version }: MessageOf<Effect, 'prepare'>): void {
    const preparing = this.#prepare(generation, version);
    this.#underWay = this.#underWay.then(() => preparing);
  }

  /** The rollout forks only for a generation that has been prepared. */
  commandFor(generation: number): Command {
    return this.#generations.get(generation)?.command as Command;
  }

  lookFor(version: Version): void {
    if (releaseIsPresent(this.settings, version)) this.dispatch({ type: 'release-appeared', version });
  }

  /** Forgets every other generation, and breaks off its preparation. */
  keepFor(generations: number[]): void {
    for (const [id, { abandon, command }] of this.#generations) {
      if (generations.includes(id)) continue;
      this.#generations.delete(id);
      if (!command) abandon.abort();
    }
  }

  /** Resolves when no preparation is under way, so that a stop leaves no install running. */
  async settled(): Promise<void> {
    await this.#underWay;
  }

  async #prepare(generation: number, version: Version): Promise<void> {
    const { settings, log } = this;
    const entry: { abandon: AbortController; command?: Command } = { abandon: new AbortController() };
    this.#generations.set(generation, entry);
    const absent = !releaseIsPresent(settings, version);
    try {
      entry.command = await prepareCommand(settings, version, { log, signal: entry.abandon.signal });
    } catch (error) {
      const isKnown = error instanceof ReleaseError;
      const cause = isKnown ? error.message : `could not be prepared (${messageOf(error)})`;
      this.dispatch({ type: 'unprepared', generation, cause, absent: isKnown && error.absent });
      return;
    }
    this.dispatch({ type: 'prepared', generation, absent });
  }
}
