// Every wait has a deadline, so that a hang fails one test and says what it was waiting for.
import { setTimeout as delay } from 'node:timers/promises';

/** Far longer than any step needs: a guard against hangs, never a speed target. */
export const DEADLINE_MS = Number(process.env.FORKU_TEST_DEADLINE_MS ?? 60_000);
const POLL_MS = 5;

const timedOut = (what) =>
  new Error(`timed out waiting for ${typeof what === 'function' ? what() : what}`);

/** Settles as `promise` does, or rejects at the deadline. `what` is a string or returns one. */
export async function withDeadline(what, promise) {
  let timer;
  const expiry = new Promise((_, reject) => {
    timer = setTimeout(() => reject(timedOut(what)), DEADLINE_MS);
  });
  try {
    return await Promise.race([promise, expiry]);
  } finally {
    clearTimeout(timer);
  }
}

/** Polls `probe` and returns its first truthy result. For conditions that raise no event. */
export async function until(what, probe) {
  const deadline = performance.now() + DEADLINE_MS;
  while (performance.now() < deadline) {
    const result = await withDeadline(what, probe());
    if (result) return result;
    await delay(POLL_MS);
  }
  throw timedOut(what);
}
