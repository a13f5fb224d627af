// What a fleet keeps in Redis, as hosts and commands see it. docs/fleet.md describes the keys.

import type { LastFailure } from '../rollout/history.js';
import type { Phase } from '../rollout/state.js';

export const FORMAT = 1;

/** A host that Redis has not heard from for this long is out of the fleet, and its turn is free. */
export const LEASE_MS = 8000;
export const HEARTBEAT_MS = 1000;
/** Short enough to replace a connection that has gone silent, and still renew the lease. */
export const TIMEOUT_MS = 3000;

/** Times are in milliseconds on Redis's clock. A text that does not apply is empty, and a time 0. */
export interface Plan {
  /** `idle`: nothing was deployed yet, or Redis lost it. No running host switches. */
  state: 'idle' | 'rolling' | 'done' | 'halted';
  /** Rises with each change of state. A host that has seen a higher one proves that Redis lost data. */
  stamp: number;
  /** Names the rollout: the stamp with which it began. */
  id: number;
  target: string;
  /** Versions that a whole fleet has served, the latest last. */
  good: string[];
  /** The stamp at which `good` last changed, or 0 while it is only one host's own list. */
  goodAt: number;
  /** 1 once the first host has passed probation. */
  proven: number;
  /** 1 if the target was set with no host running, so that hosts start on it. */
  open: number;
  /** The latest halt. It outlasts the next deploy, for a host that missed it. */
  haltedAt: number;
  haltedVersion: string;
  /** The host that failed. Empty after a rollback. */
  haltedBy: string;
  cause: string;
  stack?: string;
}

/** How far a host is with one rollout. */
export type Progress = 'waiting' | 'trying' | 'passed' | 'failed';

/** What a host says about itself in each heartbeat. */
export interface Report {
  host: string;
  version: string | null;
  candidate: string | null;
  phase: Phase;
  lastFailure: LastFailure | null;
  /** It serves, and is not on its way to another version. */
  settled: boolean;
  /** The plan that it has acted on, and the rollout that `progress` is about. */
  stamp: number;
  rollout: number;
  progress: Progress;
}

export interface View {
  plan: Plan;
  hosts: Report[];
  /** Redis was out of reach a moment ago, so live hosts may be missing from the list. */
  gathering: boolean;
}

/** A host's own view, for its status. */
export interface FleetStatus {
  app: string;
  host: string;
  /** Redis took the latest heartbeat. If not, the fields below are as last heard. */
  enrolled: boolean;
  state: Plan['state'] | null;
  expected: string | null;
  /** How far this host is with the fleet's latest rollout. */
  progress: Progress | null;
}

export function progressIn(plan: Plan, report: Report): Progress {
  return report.rollout === plan.id ? report.progress : 'waiting';
}

/** With no rollout to follow, only a failure is worth showing. */
export function shownProgress(plan: Plan | undefined, progress: Progress): Progress | null {
  return plan?.state === 'rolling' || plan?.state === 'done' || progress === 'failed' ? progress : null;
}

/** The version that every host should end up on, if the plan knows one. */
export function expectedBy({ state, target, good }: Plan): string | undefined {
  return state === 'rolling' ? target : good.at(-1);
}

/** Continues a sentence that starts with the halted version. */
export function describeHalt({ haltedBy, cause }: Plan): string {
  return haltedBy ? `failed on ${haltedBy}, where it ${cause}` : 'was rolled back by an operator';
}
