import { readdir, readFile, readlink } from 'node:fs/promises';

const LISTENING = '0A';

const read = (path: string) => readFile(path, 'latin1').catch(() => '');
const list = (path: string) => readdir(path).catch(() => []);

/** Names the program that listens on a TCP port, where Linux's /proc lets this user see it. */
export async function findPortOwner(port: number): Promise<string | undefined> {
  const tables = await Promise.all([read('/proc/net/tcp'), read('/proc/net/tcp6')]);
  const sockets = tables
    .flatMap((table) => table.split('\n').map((row) => row.trim().split(/\s+/)))
    .filter(([, local, , state]) => state === LISTENING && Number.parseInt(local?.split(':')[1] ?? '', 16) === port)
    .map((row) => `socket:[${row[9]}]`);
  if (sockets.length === 0) return undefined;
  for (const pid of (await list('/proc')).filter((name) => /^\d+$/.test(name))) {
    const descriptors = await list(`/proc/${pid}/fd`);
    const targets = await Promise.all(descriptors.map((fd) => readlink(`/proc/${pid}/fd/${fd}`).catch(() => '')));
    if (targets.some((target) => sockets.includes(target)))
      return `${(await read(`/proc/${pid}/comm`)).trim()}, pid ${pid}`;
  }
  return undefined;
}
