// Redis for a test, ended with it.
import { test as anyTest, onTestFinished } from 'vitest';
import { cable, RedisServer } from './redis-server.mjs';
import { optionalProgram } from './site.mjs';

const program = optionalProgram('redis-server');

/** Skipped where Redis is not installed. */
export const test = anyTest.skipIf(!program);

export async function startRedis(setup) {
  const server = await RedisServer.start(program, setup);
  onTestFinished(() => server.close());
  return server;
}

export async function cableTo({ port }) {
  const way = await cable(port);
  onTestFinished(() => way.close());
  return way;
}
