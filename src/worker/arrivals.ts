// Takes in connections that other workers hand over.
import type { Socket } from 'node:net';
import type { Handle, MessageOf, ToWorker } from '../protocol.js';
import type { Channel } from './channel.js';
import type { Endpoint } from './endpoint.js';
import { excuseFromHeadersTimeout } from './internals.js';

/** Node, too, keeps a connection a second longer than it told the client. */
const KEEP_ALIVE_MARGIN_MS = 1000;

export type Arrival = MessageOf<ToWorker, 'adopt'>;

export class Arrivals {
  readonly #promised = new WeakMap<Socket, number>();

  constructor(
    private readonly channel: Channel,
    private readonly arrived: (endpoint: Endpoint, socket: Socket | undefined, arrival: Arrival) => void,
  ) {}

  promisedKeepAlive(socket: Socket): number | undefined {
    return this.#promised.get(socket);
  }

  /** `settled` is called once the connection is the server's, or has been turned down. */
  adopt(arrival: Arrival, client: Handle | undefined, endpoint: Endpoint | undefined, settled: () => void): void {
    const isFull = endpoint && endpoint.sockets.size >= endpoint.server.maxConnections;
    if (!client || !endpoint || isFull) {
      client?.close();
      this.channel.send({ type: 'adopted', id: arrival.id, ok: false });
      settled();
      return;
    }
    // Nothing is read until the primary can know it. If this worker dies sooner, another may safely have the connection.
    this.channel.send({ type: 'adopted', id: arrival.id, ok: true }, undefined, () => {
      const socket = endpoint.deliver(client);
      const { keepAliveMs } = arrival.passage;
      if (socket && keepAliveMs !== undefined) this.#keepAlive(endpoint, socket, keepAliveMs);
      this.arrived(endpoint, socket, arrival);
      settled();
    });
  }

  /** To this server the connection is new, but its client was told how long it may stay idle. */
  #keepAlive({ server }: Endpoint, socket: Socket, keepAliveMs: number): void {
    this.#promised.set(socket, keepAliveMs);
    excuseFromHeadersTimeout(server, socket);
    if (!(keepAliveMs > 0)) return;
    const expire = () => socket.bytesRead === 0 && socket.destroy();
    const timer = setTimeout(expire, Math.min(keepAliveMs + KEEP_ALIVE_MARGIN_MS, 2 ** 31 - 1)).unref();
    socket.once('close', () => clearTimeout(timer));
  }
}
