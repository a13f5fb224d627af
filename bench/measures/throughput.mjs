// Requests a second through one worker, as a share of the same app's with no supervisor.
import { run } from '../../test/support/deployment.mjs';
import { closeAll, start } from '../contenders.mjs';
import { alternate, each, medians, ratio } from '../rounds.mjs';

const ROUNDS = Number(process.env.ROUNDS ?? 7);

async function requestsPerSecond({ port }, flags) {
  const { code, output } = await run('wrk', ['-t1', '-c64', '-d1s', ...flags, `http://127.0.0.1:${port}/`]);
  if (code === 'ENOENT') throw new Error('The throughput measures need wrk: apt-get install wrk');
  if (code !== 0 || /Non-2xx/.test(output)) throw new Error(`wrk failed:\n${output}`);
  return Number(output.match(/^Requests\/sec:\s*(\S+)/m)[1]);
}

// Fresh processes in each round: two that run the same code can differ by a tenth for as long as they live.
async function shareOfBare(names, options, flags = []) {
  const results = await alternate(names, ROUNDS, async (name, round) => {
    const pair = round % 2 ? [name, 'bare'] : ['bare', name];
    const sites = await each(pair, (it) => start(it, options));
    const rates = await alternate(pair, 3, (it) => requestsPerSecond(sites[it], flags));
    await closeAll();
    // The first second is for V8 to warm up.
    const total = (it) => rates[it][1] + rates[it][2];
    return total(name) / total('bare');
  });
  return medians(results);
}

export async function keepAlive(names) {
  const title = 'Keep-alive throughput, share of bare node';
  return [{ title, format: ratio, values: await shareOfBare(names), chart: title }];
}

export async function hook(names) {
  const haveOne = names.filter((name) => name === 'verswitch' || name === 'auto-version-switch');
  const values = await shareOfBare(haveOne, { hook: true });
  return [{ title: 'The same with the hook on every request', format: ratio, values }];
}

export async function newConnections(names) {
  const title = 'New-connection throughput, share of bare node';
  return [{ title, format: ratio, values: await shareOfBare(names, {}, ['-H', 'Connection: close']), chart: title }];
}
