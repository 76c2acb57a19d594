/** HTTP load on a server of the benchmark's own. */
import { get, type IncomingMessage } from 'node:http';
import { text } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import { within } from './deadline.js';
import { checkAnswer } from './timer.js';

/** It ends at whichever bound comes first. Each client waits for its answer before it asks again. */
export interface Load {
  clients: number;
  requests: number;
  seconds: number;
  pauseMillis: number;
}

export interface Served {
  perSecond: number;
  /** From connecting to the end of the answer, in milliseconds. */
  latencies: number[];
}

async function fetchText(url: string): Promise<string> {
  const response = new Promise<IncomingMessage>((resolve, reject) => {
    get(url, { agent: false }, resolve).on('error', reject);
  });
  return text(await response);
}

export async function applyLoad(url: string, expected: string, load: Load): Promise<Served> {
  const latencies: number[] = [];
  const start = performance.now();
  let left = load.requests;
  const client = async (): Promise<void> => {
    while (left-- > 0 && performance.now() - start < load.seconds * 1000) {
      if (load.pauseMillis > 0) await sleep(load.pauseMillis);
      const asked = performance.now();
      checkAnswer(await within(fetchText(url), url), expected);
      latencies.push(performance.now() - asked);
    }
  };
  await Promise.all(Array.from({ length: load.clients }, client));
  return { perSecond: (1000 * latencies.length) / (performance.now() - start), latencies };
}
