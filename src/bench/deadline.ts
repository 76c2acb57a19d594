const DEADLINE_SECONDS = 120;

/** Aborted when the user interrupts the run. Every wait then fails, so every scope unwinds. */
export const interruption = new AbortController();

/** Waits for `promise`, but not past the deadline or an interruption. */
export async function within<T>(promise: Promise<T>, what: string): Promise<T> {
  const { signal } = interruption;
  let giveUp = (): void => undefined;
  const givenUp = new Promise<never>((_, reject) => {
    giveUp = () => {
      const reason = signal.aborted ? 'interrupted' : `nothing after ${DEADLINE_SECONDS} s`;
      reject(new Error(`${what}: ${reason}`));
    };
  });
  const timeout = setTimeout(giveUp, signal.aborted ? 0 : DEADLINE_SECONDS * 1000);
  signal.addEventListener('abort', giveUp);
  try {
    return await Promise.race([promise, givenUp]);
  } finally {
    clearTimeout(timeout);
    signal.removeEventListener('abort', giveUp);
  }
}
