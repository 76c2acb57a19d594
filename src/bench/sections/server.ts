import { availableParallelism } from 'node:os';
import { join, resolve } from 'node:path';
import type { Bench, Section } from '../bench.js';
import { SOURCES } from '../build.js';
import { unmeasured } from '../figures.js';
import { applyLoad, type Load } from '../load.js';
import { referenceAnswer } from '../trials.js';
import { PYTHON, scientific } from '../workloads.js';

const SERVER = resolve('examples/function_server/server.py');
const FUNCTION = join(SOURCES, 'python', 'scientific_function.py');

const THROUGHPUT = 'Throughput, one client a core';
const BUSY_LATENCY = 'Latency, one client a core';
const IDLE_LATENCY = 'Latency, one client with pauses';

const BUSY: Load = { clients: availableParallelism(), requests: 2000, seconds: 5, pauseMillis: 0 };
const IDLE: Load = { clients: 1, requests: 100, seconds: 3, pauseMillis: 25 };

const WARM_UP: Load = { ...BUSY, requests: 2 };

/** Cold spares would have a second's head start, and under load would only take turns. */
const CONTENDERS = [
  { column: 'forku', cold: false, flags: [] },
  { column: 'forku, no spares', cold: false, flags: ['--spares', '0'] },
  { column: 'cold start', cold: true, flags: ['--cold', '--spares', '0'] },
];

async function measureServer(
  bench: Bench,
  { column, cold, flags }: (typeof CONTENDERS)[number],
  expected: string,
): Promise<void> {
  if (cold) bench.include('cold');
  else await bench.monitor();
  const server = await bench.start([PYTHON, SERVER, FUNCTION, ...flags]);
  const url = await server.nextLine();
  await applyLoad(url, expected, WARM_UP);
  const busy = await applyLoad(url, expected, BUSY);
  const idle = await applyLoad(url, expected, IDLE);
  await server.kill();
  bench.record(THROUGHPUT, column, 'req/s', [busy.perSecond]);
  bench.record(BUSY_LATENCY, column, 'ms', busy.latencies);
  bench.record(IDLE_LATENCY, column, 'ms', idle.latencies);
}

export const server: Section = {
  name: 'server',
  title: 'Function server: a fresh scientific Python process for each HTTP request',
  cases: [
    {
      name: 'function',
      targets: [
        {
          label: 'requests a second: forku / cold start',
          of: [THROUGHPUT, 'forku'],
          over: [THROUGHPUT, 'cold start'],
          bound: 'at least',
          limit: 20,
        },
      ],
      async measure(bench) {
        const expected = await referenceAnswer(await scientific.command());
        for (const contender of CONTENDERS) {
          await measureServer(bench, contender, expected).catch((error: unknown) => {
            const cell = { row: THROUGHPUT, column: contender.column, unit: 'req/s' } as const;
            bench.figures.push({ ...cell, ...unmeasured(error) });
          });
        }
      },
    },
  ],
};
