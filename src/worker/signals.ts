// Ctrl-C and systemd signal every process of a service. The app must not act on that before its requests are done.
import type { Channel } from './channel.js';
import { divertSignal } from './internals.js';

const SIGNALS = ['SIGTERM', 'SIGINT', 'SIGHUP'] as const;

/** Holds signals back from the app, and returns the function that at last tells it to clean up. */
export function holdSignals(channel: Channel): () => void {
  const placeholder = () => {};
  let holding = true;
  const arm = (signal: NodeJS.Signals) =>
    divertSignal(signal, placeholder, () => {
      if (!holding || signal === 'SIGHUP') process.emit(signal, signal);
      else channel.send({ type: 'signalled', signal });
    });
  for (const signal of SIGNALS) arm(signal);
  process.on('removeListener', (event: string, listener: unknown) => {
    const signal = SIGNALS.find((name) => name === event);
    // The app called removeAllListeners().
    if (signal && listener === placeholder && holding) process.nextTick(() => holding && arm(signal));
  });

  return () => {
    holding = false;
    for (const signal of SIGNALS) process.off(signal, placeholder);
    const signal = !appListensFor('SIGTERM') && appListensFor('SIGINT') ? 'SIGINT' : 'SIGTERM';
    if (!process.emit(signal, signal)) process.exit(0);
  };
}

/** The package signal-exit, which many libraries load, listens for every signal. That says nothing about the app. */
function appListensFor(signal: NodeJS.Signals): boolean {
  const emitters: ({ count?: number } | undefined)[] = [
    Reflect.get(globalThis, Symbol.for('signal-exit emitter')),
    Reflect.get(process, '__signal_exit_emitter__'),
  ];
  return process.listenerCount(signal) > emitters.reduce((sum, emitter) => sum + (emitter?.count ?? 0), 0);
}
