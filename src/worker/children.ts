// Keeps track of the app's child processes, so that none is left behind.
import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { signalAll, withDescendants } from '../process-tree.js';
import type { Channel } from './channel.js';

export function trackChildren(channel: Channel): void {
  const running = new Set<number>();
  subscribe('child_process', (message) => {
    const { process: child } = message as { process: ChildProcess };
    child.once('spawn', () => {
      const { pid } = child;
      if (pid === undefined) return;
      running.add(pid);
      channel.send({ type: 'child', pid, running: true });
      child.once('exit', () => {
        running.delete(pid);
        channel.send({ type: 'child', pid, running: false });
      });
    });
  });
  // The primary ends them gently. Without a primary, this is the last chance.
  process.on('exit', () => process.connected || signalAll(withDescendants([...running]), 'SIGKILL'));
}
