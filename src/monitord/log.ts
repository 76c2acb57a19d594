import { pino, destination, type Logger } from 'pino';

const STDERR = 2;

/** On stderr: readable on a terminal, JSON otherwise. FORKU_LOG sets the level. */
export async function createLog(): Promise<Logger> {
  const options = { level: process.env.FORKU_LOG || 'info', base: undefined };
  if (!process.stderr.isTTY) {
    const stream = destination({ dest: STDERR, sync: true });
    // Losing the reader of the log is no reason to lose the snapshots.
    stream.on('error', () => undefined);
    return pino(options, stream);
  }
  const { default: pretty } = await import('pino-pretty');
  return pino(options, pretty({ destination: STDERR, sync: true, singleLine: true }));
}
