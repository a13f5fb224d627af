import { setTimeout as sleep } from 'node:timers/promises';

const LIMIT_MS = 45_000;

/** Resolves to the first truthy value of `look()`, for a state that raises no event. */
export async function until(look, describe = () => String(look)) {
  for (const deadline = performance.now() + LIMIT_MS; performance.now() < deadline; await sleep(5)) {
    const value = await look();
    if (value) return value;
  }
  throw new Error(`This never came true: ${describe()}`);
}
