// Decides when this worker may have users' requests.
import { type EventEmitter, errorMonitor } from 'node:events';
import type { Server } from 'node:net';
import type { Boot } from '../protocol.js';
import type { Channel } from './channel.js';
import type { Endpoint } from './endpoint.js';
import { isProbeDoor, probe } from './probe.js';

const PROBE_EVERY_MS = 50;
const OUTCOMES = ['listening', 'close', errorMonitor];

export class Readiness {
  #hasDatagramSocket = false;
  #declared = false;
  #state: 'waiting' | 'probing' | 'over' = 'waiting';
  #lastReason?: string;
  readonly #opening = new Set<Server>();
  /** Keeps an app with no port alive until it is replaced. */
  readonly #release?: () => void;

  constructor(
    private readonly channel: Channel,
    private readonly boot: Boot,
    private readonly endpoints: Set<Endpoint>,
    private readonly onReady: () => void,
  ) {
    channel.on('declared-ready', () => this.declare());
    if (boot.waitReady) this.#release = channel.hold();
  }

  /** The app has called `listen()`. The worker is not ready before that has succeeded or failed. */
  opening(server: Server): void {
    if (this.#state === 'over' || this.#opening.has(server) || isProbeDoor(server)) return;
    const emitter: EventEmitter = server;
    const settle = () => {
      for (const event of OUTCOMES) emitter.off(event, settle);
      this.#opening.delete(server);
      this.#reviewSoon();
    };
    for (const event of OUTCOMES) emitter.prependListener(event, settle);
    this.#opening.add(server);
  }

  boundDatagramSocket(): void {
    this.#hasDatagramSocket = true;
    this.#reviewSoon();
  }

  /** The app says that it is ready. */
  declare(): void {
    this.#declared = true;
    this.#reviewSoon();
  }

  /** After the app's own listeners, which may throw, close the server or open another. */
  #reviewSoon(): void {
    setImmediate(() => this.#review());
  }

  abandon(): void {
    this.#state = 'over';
  }

  #listeners(): Endpoint[] {
    return [...this.endpoints].filter(({ binding }) => binding);
  }

  async #review(): Promise<void> {
    if (this.#state !== 'waiting' || this.#opening.size > 0) return;
    const { waitReady, readyPath } = this.boot;
    if (waitReady && !this.#declared) return this.#wait("listened, but never called ready() or process.send('ready')");
    if (!waitReady && !this.#hasDatagramSocket && this.#listeners().length === 0) return;
    if (readyPath !== undefined) {
      this.#state = 'probing';
      const problem = await this.#probe(readyPath);
      if (this.#state !== 'probing') return;
      this.#state = 'waiting';
      if (problem) {
        setTimeout(() => this.#review(), PROBE_EVERY_MS).unref();
        return this.#wait(problem);
      }
      if (this.#opening.size > 0) return;
    }
    this.#state = 'over';
    if (this.#listeners().length > 0) this.#release?.();
    this.channel.send({ type: 'ready' });
    this.onReady();
  }

  /** The server on `PORT` speaks for the app. If there is none, one server must answer 2xx, and none 5xx. */
  async #probe(path: string): Promise<string | undefined> {
    const { probePort, readyTimeoutMs } = this.boot;
    const servers = this.#listeners().filter(({ isHttp1, isHttp2 }) => isHttp1 || isHttp2);
    const main = servers.filter(({ binding }) => binding?.port === (probePort ?? Number(process.env.PORT)));
    if (main.length === 0 && probePort !== undefined)
      return `has no HTTP server on port ${probePort} to ask for ${path}`;
    if (servers.length === 0) return `has no HTTP server to ask for ${path}`;
    if (!this.#lastReason) this.#wait(`did not answer GET ${path}`);
    const results = await Promise.all((main.length ? main : servers).map((it) => probe(it, path, readyTimeoutMs / 2)));
    const failing = results.find((result) => typeof result === 'number' && result >= 500);
    if (!failing && results.some((result) => typeof result === 'number' && result >= 200 && result < 300)) return;
    const result = failing ?? results[0];
    return typeof result === 'number' ? `answered ${result} to GET ${path}` : `did not answer GET ${path} (${result})`;
  }

  #wait(reason: string): undefined {
    if (reason !== this.#lastReason) this.channel.send({ type: 'waiting', reason });
    this.#lastReason = reason;
  }
}
