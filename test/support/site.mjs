// The helpers, tied to the running test so that everything they start ends with it.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import os from 'node:os';
import path from 'node:path';
import { onTestFinished } from 'vitest';
import * as clients from './clients.mjs';
import { Deployment } from './deployment.mjs';

export { ask, freePort, get, HOST, post, rawConnection } from './clients.mjs';
export { CLI, NODE, PROJECT, run } from './deployment.mjs';
export { childrenOf, descriptorsOf, isAlive } from './processes.mjs';
export { until } from './wait.mjs';

export async function createSite(setup) {
  const site = await Deployment.create(setup);
  onTestFinished(() => site.close());
  return site;
}

export async function startSite(setup) {
  return (await createSite(setup)).start();
}

function stoppedAtTheEnd(load) {
  // Not awaited: a request may be waiting on a supervisor that is closed next.
  onTestFinished(() => void load.stop());
  return load;
}

export const traffic = (...args) => stoppedAtTheEnd(clients.traffic(...args));
export const loop = (...args) => stoppedAtTheEnd(clients.loop(...args));

/** Alternates v2 and v1 under load, and resolves to the requests that were lost. */
export async function switchUnder(site, load, switches = 4) {
  await load.reaches('v1');
  for (let turn = 0; turn < switches; turn++) {
    const version = turn % 2 ? 'v1' : 'v2';
    await site.deploy(version);
    await load.reaches(version);
  }
  return load.stop();
}

/** A temporary folder with these files. An object is written as JSON. */
export function folderWith(files = {}) {
  const folder = fs.realpathSync(fs.mkdtempSync(path.join(os.tmpdir(), 'vs-')));
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  for (const [name, content] of Object.entries(files)) {
    fs.mkdirSync(path.dirname(path.join(folder, name)), { recursive: true });
    const isText = typeof content === 'string' || Buffer.isBuffer(content);
    fs.writeFileSync(path.join(folder, name), isText ? content : JSON.stringify(content));
  }
  return folder;
}

/** The environment for `tls()` in a release, and the options with which a client trusts it. */
export function certificate() {
  const file = path.join(folderWith(), 'tls.pem');
  const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1'];
  const key = ['-newkey', 'ec', '-pkeyopt', 'ec_paramgen_curve:P-256', '-nodes'];
  execFileSync('openssl', ['req', '-x509', ...key, ...subject, '-keyout', file, '-out', `${file}.crt`], {
    stdio: 'pipe',
  });
  const ca = fs.readFileSync(`${file}.crt`);
  fs.appendFileSync(file, ca);
  return { env: { TLS_PEM: file }, trust: { ca } };
}

/** The path of a program that some tests need. Without it they are skipped, but never in CI. */
export function optionalProgram(name) {
  const folders = [...process.env.PATH.split(path.delimiter), '/usr/sbin'];
  const found = folders.map((folder) => path.join(folder, name)).find((file) => fs.existsSync(file));
  if (!found && process.env.REQUIRE_ALL_TESTS) throw new Error(`${name} is not installed`);
  if (!found) process.stderr.write(`${name} is not installed, so the tests that need it are skipped.\n`);
  return found;
}
