import type { Version } from '../protocol.js';
import { inRole, type State, type WorkerState } from '../rollout/state.js';
import type { HistoryEntry } from './store.js';
import type { WorkerProcess } from './worker-process.js';

export type Phase = 'starting' | 'serving' | 'switching' | 'canary' | 'probation' | 'stopping' | 'stopped';

export interface WorkerStatus {
  pid: number;
  version: Version;
  state: WorkerState;
  node: string;
  uptimeMs: number;
  memoryMiB: number;
  connections: number;
  requestsPerSecond: number;
}

export interface FleetStatus {
  app: string;
  host: string;
  /** Redis took the latest heartbeat. If not, the fields below are as last heard. */
  enrolled: boolean;
  state: 'idle' | 'rolling' | 'done' | 'halted' | null;
  expected: string | null;
  /** How far this host is with the fleet's latest rollout. */
  progress: 'waiting' | 'trying' | 'passed' | 'failed' | null;
}

export interface Status {
  name: string;
  pid: number;
  expected: Version | null;
  active: Version | null;
  candidate: Version | null;
  lastGood: Version | null;
  phase: Phase;
  lastFailure: { version: Version; cause: string; at: string } | null;
  /** Why the latest check of the source failed. */
  sourceError: string | null;
  probation: { remainingMs: number; requests: number; errors: number } | null;
  canary: {
    step: number;
    steps: number[];
    percent: number;
    requests: number;
    errors: number;
    inconclusive: boolean;
  } | null;
  /** Present only with the `fleet` option. */
  fleet?: FleetStatus;
  workers: WorkerStatus[];
}

export interface StatusInput {
  name: string;
  state: State;
  workers: Map<number, WorkerProcess>;
  history: HistoryEntry[];
  sourceError?: string;
  fleet?: FleetStatus;
}

export function phaseOf(state: State): Phase {
  const [active, candidate] = [inRole(state, 'active'), inRole(state, 'candidate')];
  if (state.run !== 'running') return state.run;
  if (!active) return 'starting';
  if (candidate) return candidate.canary ? 'canary' : 'switching';
  return active.probation ? 'probation' : 'serving';
}

export function lastFailureIn(history: HistoryEntry[]): Status['lastFailure'] {
  const failure = history.findLast(({ outcome }) => outcome === 'rejected' || outcome === 'withdrawn');
  return failure ? { version: failure.version, cause: failure.cause ?? '', at: failure.at } : null;
}

export function describeStatus({ name, state, workers, history, sourceError, fleet }: StatusInput): Status {
  const now = performance.now();
  const [active, candidate] = [inRole(state, 'active'), inRole(state, 'candidate')];
  const steps = state.policy.canary?.steps ?? [];
  const canary = candidate?.canary;
  return {
    name,
    pid: process.pid,
    expected: state.expected ?? null,
    active: active?.version ?? null,
    candidate: candidate?.version ?? null,
    lastGood: state.good.at(-1) ?? null,
    phase: phaseOf(state),
    lastFailure: lastFailureIn(history),
    sourceError: sourceError ?? null,
    probation: active?.probation
      ? {
          remainingMs: Math.max(0, Math.round(active.probation.until - now)),
          requests: active.tally.all.total,
          errors: active.tally.all.errors,
        }
      : null,
    canary: canary
      ? {
          step: canary.step + 1,
          steps: [...steps],
          percent: steps[canary.step] ?? 0,
          requests: canary.candidate.total,
          errors: canary.candidate.errors,
          inconclusive: canary.inconclusive || canary.stepInconclusive,
        }
      : null,
    ...(fleet && { fleet }),
    workers: state.workers.flatMap(({ id, state: workerState }) => {
      const worker = workers.get(id);
      if (worker?.pid === undefined) return [];
      return {
        pid: worker.pid,
        version: worker.version,
        state: workerState,
        node: worker.node,
        uptimeMs: Math.round(now - worker.startedAt),
        memoryMiB: Math.round(worker.rss / 2 ** 20),
        connections: worker.connections,
        requestsPerSecond: Number(worker.requestsPerSecond.toFixed(1)),
      };
    }),
  };
}
