// Asks one of the app's servers for `readyPath`, on a connection that only this worker can get.
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Server, type Socket } from 'node:net';
import { messageOf } from '../protocol.js';
import type { Endpoint } from './endpoint.js';

const doors = new WeakSet<Server>();

export function isProbeDoor(server: Server): boolean {
  return doors.has(server);
}

/** Resolves to the answer's status, or to why there was none. */
export async function probe(endpoint: Endpoint, path: string, timeoutMs: number): Promise<number | string> {
  // A real loopback connection, since apps look at the client's address. The shared socket would lead to any worker.
  const door = createServer({ allowHalfOpen: true });
  doors.add(door);
  const sockets: Socket[] = [];
  let timer: NodeJS.Timeout | undefined;
  try {
    await once(door.listen({ host: '127.0.0.1', port: 0, exclusive: true }), 'listening');
    const client = connect((door.address() as AddressInfo).port, '127.0.0.1');
    sockets.push(client);
    door.on('connection', (socket) => {
      if (socket.remotePort !== client.localPort) return void socket.destroy();
      sockets.push(socket);
      endpoint.server.emit('connection', socket);
    });
    return await new Promise<number>((resolve, reject) => {
      timer = setTimeout(() => reject(new Error('timed out')), timeoutMs);
      client.on('error', reject);
      ask(endpoint, client, path, resolve, reject);
    });
  } catch (error) {
    return messageOf(error);
  } finally {
    clearTimeout(timer);
    door.close();
    for (const socket of sockets) socket.destroy();
  }
}

// Each protocol's module is loaded here only if the app has loaded it already.
function ask(
  endpoint: Endpoint,
  client: Socket,
  path: string,
  done: (status: number) => void,
  fail: (error: Error) => void,
) {
  const host = endpoint.binding?.port ? `localhost:${endpoint.binding.port}` : 'localhost';
  const headers = { 'user-agent': 'verswitch' };
  const createConnection = (): Socket => {
    if (!endpoint.isTls) return client;
    const tls = require('node:tls') as typeof import('node:tls');
    const ALPNProtocols = [endpoint.isHttp2 ? 'h2' : 'http/1.1'];
    // The peer is this very process, so there is no identity to check.
    return tls.connect({ socket: client, servername: 'localhost', rejectUnauthorized: false, ALPNProtocols });
  };
  if (endpoint.isHttp2) {
    const http2 = require('node:http2') as typeof import('node:http2');
    const session = http2.connect(`${endpoint.isTls ? 'https' : 'http'}://${host}`, { createConnection });
    const stream = session.on('error', fail).request({ ...headers, ':path': path });
    stream.on('error', fail).on('response', (head) => {
      stream.resume().on('close', () => session.close(() => done(Number(head[':status']))));
    });
    return;
  }
  const http = require('node:http') as typeof import('node:http');
  const request = http.get({ createConnection, path, headers: { ...headers, host } }, (response) => {
    response.on('error', fail).on('end', () => done(response.statusCode ?? 0));
    response.resume();
  });
  request.on('error', fail);
}
