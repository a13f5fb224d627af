import fs from 'node:fs';

const read = (path) => {
  try {
    return fs.readFileSync(path, 'latin1');
  } catch {
    return '';
  }
};

export const isAlive = (pid) => /\) [^ZX] [^)]*$/.test(read(`/proc/${pid}/stat`));

export const childrenOf = (pid) => read(`/proc/${pid}/task/${pid}/children`).split(' ').filter(Boolean).map(Number);

export const descriptorsOf = (pid) => fs.readdirSync(`/proc/${pid}/fd`).length;

export const residentMiB = (pid) => Number(/VmRSS:\s+(\d+)/.exec(read(`/proc/${pid}/status`))[1]) / 1024;

/** Kills a process that was spawned `detached`, and all that it started. */
export function killGroup(pid) {
  try {
    process.kill(-pid, 'SIGKILL');
  } catch {} // It is gone already.
}
