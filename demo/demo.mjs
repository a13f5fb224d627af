// Deploys three releases under live traffic, in a temporary copy of ./site, and counts what was lost.
import { spawn } from 'node:child_process';
import { EventEmitter, on, once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import os from 'node:os';
import path from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { Screen } from './screen.mjs';
import { startTraffic } from './traffic.mjs';

const ACTS = [
  { version: 'v2', title: 'A good deploy', outcome: 'switched' },
  { version: 'v3', title: 'A release that cannot start', outcome: 'rejected' },
  { version: 'v4', title: 'A release that starts, and answers 500', outcome: 'withdrawn' },
];
const OUTCOMES = ACTS.map(({ outcome }) => outcome);
/** Time to read the screen. */
const PAUSE_MS = 1200;
const LIMIT_MS = 60_000;

const here = path.dirname(fileURLToPath(import.meta.url));
const root = fs.mkdtempSync(path.join(os.tmpdir(), 'verswitch-demo-'));
process.on('exit', () => fs.rmSync(root, { recursive: true, force: true, maxRetries: 5 }));
fs.cpSync(path.join(here, 'site'), root, { recursive: true });
fs.mkdirSync(path.join(root, 'node_modules'));
fs.symlinkSync(path.dirname(here), path.join(root, 'node_modules/verswitch'));

const probe = net.createServer().listen(0, '127.0.0.1');
await once(probe, 'listening');
const { port } = probe.address();
await once(probe.close(), 'close');

const supervisor = spawn(process.execPath, ['runner.js'], { cwd: root, env: { ...process.env, PORT: port } });
const closed = once(supervisor, 'close');
const screen = new Screen();
const log = new EventEmitter();
const ending = new AbortController();
let errorOutput = '';
supervisor.stderr.on('data', (chunk) => (errorOutput += chunk));
createInterface({ input: supervisor.stdout }).on('line', (text) => {
  const line = JSON.parse(text);
  if (line.event) screen.logLine(line);
  log.emit('line', line);
});
void closed.then(() => ending.abort(`the supervisor ended\n${errorOutput}`));
setTimeout(() => ending.abort('it took over a minute'), LIMIT_MS).unref();
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => ending.abort('it was interrupted'));

async function expectOutcome(version, outcome) {
  for await (const [line] of on(log, 'line', { signal: ending.signal })) {
    if (line.version !== version || !OUTCOMES.includes(line.event)) continue;
    if (line.event !== outcome) throw new Error(`${version} was ${line.event}, and should have been ${outcome}`);
    return;
  }
}

let traffic;
let problem;
try {
  screen.heading(`Starting a supervisor on port ${port}, and 16 clients that never retry`);
  await expectOutcome('v1', 'switched');
  traffic = startTraffic(port, 16);
  screen.follow(traffic.tally);
  for (const { version, title, outcome } of ACTS) {
    await sleep(PAUSE_MS, undefined, ending);
    screen.heading(`${title}: echo ${version} > version.txt`);
    fs.writeFileSync(path.join(root, 'version.txt'), `${version}\n`);
    await expectOutcome(version, outcome);
  }
  await sleep(PAUSE_MS, undefined, ending);
} catch (error) {
  problem = ending.signal.reason ?? error.message;
}
await traffic?.stop();
supervisor.kill('SIGTERM');
await closed;

screen.summary(problem);
process.exitCode = problem || traffic.tally.lost > 0 ? 1 : 0;
