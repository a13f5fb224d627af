// What a switch costs a client.
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { ask, loop, traffic } from '../../test/support/clients.mjs';
import { prepare, start } from '../contenders.mjs';
import { alternate, each, medians, ms, ratio, whole } from '../rounds.mjs';

/** For old workers to leave, before the next thing is measured. */
const REST_MS = 400;
/** A request that has no answer after this long is lost. */
const LOST_MS = 8000;

async function timed(work) {
  const began = performance.now();
  await work();
  return performance.now() - began;
}

async function switchUnder(site, load) {
  const { version, told } = site.flip();
  await Promise.all([load.reaches(version), told]);
  await sleep(REST_MS);
}

export async function losses(names) {
  const results = await alternate(names, 3, async (name) => {
    const site = await start(name, { workers: 2 });
    const load = traffic(site.port, { clients: 32, timeout: LOST_MS });
    for (let turn = 0; turn < 10; turn++) await switchUnder(site, load);
    const lost = await load.stop();
    await site.close();
    return lost.length;
  });
  const title = 'Requests lost in 10 switches, busy keep-alive';
  return [{ title, format: whole, values: medians(results), chart: title }];
}

export async function switchTime(names) {
  const sites = await each(names, start);
  const results = await alternate(names, 21, async (name) => {
    const bare = await prepare('bare');
    const coldStart = await timed(() => bare.launch());
    await bare.close();
    await sleep(REST_MS);
    const site = sites[name];
    let flipped;
    const switched = await timed(() => {
      flipped = site.flip();
      return site.serves(flipped.version);
    });
    await flipped.told;
    await sleep(REST_MS);
    return switched / coldStart;
  });
  return [{ title: "Edit to first new answer, over the app's cold start", format: ratio, values: medians(results) }];
}

export async function slowStart(names) {
  const sites = await each(names, (name) => start(name, { startUpMs: 2000 }));
  const results = await alternate(names, 3, async (name) => {
    const site = sites[name];
    const agent = new http.Agent({ keepAlive: true });
    const send = async (client) => {
      await sleep(2);
      const began = performance.now();
      const answer = await ask(site.port, { agent: client % 2 ? agent : false, timeout: LOST_MS });
      return { ...answer, latency: performance.now() - began };
    };
    const load = loop(8, send, () => agent.destroy());
    await switchUnder(site, load);
    await load.stop();
    return load.results.reduce((worst, { error, latency }) => (error ? worst : Math.max(worst, latency)), 0);
  });
  return [
    { title: 'Slowest answer in a switch of an app that takes 2 s to start', format: ms, values: medians(results) },
  ];
}
