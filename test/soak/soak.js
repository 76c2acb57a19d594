// Many cycles and kills, after which the monitor must be no larger than it was.
import { startMonitor } from '../support/monitor.js';
import {
  childrenOf,
  descriptorCount,
  pagersOf,
  procFile,
  processesIn,
  statusField,
  threadsOf,
} from '../support/proc.js';
import { seeded } from '../support/random.js';
import { usedBytes } from '../support/rpc.js';
import { until } from '../support/wait.js';
import { crashMonitor, crashPager } from './crash.js';
import { cycle, KILLS, startProgram } from './cycle.js';
import { scoped } from './scope.js';

/** Of all kills, the part that hits the monitor, and as many again the pager. */
const CRASH_SHARE = 0.1;
const WARM_UP_SHARE = 0.2;
const CYCLES_PER_TARGET = 50;
const PROGRESS_EVERY = 1000;
/** What the heaps of the monitor's threads vary by. */
const MEMORY_SLACK_MIB = 32;

/** What the monitor holds that must return to the very same count. */
async function holdings(monitor) {
  const { pid } = monitor.process;
  const [pager] = pagersOf(pid);
  return {
    descriptors: descriptorCount(pid),
    processes: childrenOf(pid).length + processesIn(monitor.dir).length,
    mounts: procFile('self', 'mountinfo').split(monitor.dir).length - 1,
    templateBytes: await usedBytes(monitor),
    pagerDescriptors: descriptorCount(pager),
    pagerThreads: threadsOf(pager).length,
  };
}

const exceeding = (now, limits) => Object.keys(limits).filter((key) => now[key] > limits[key]);

/** Waits for spare workers, ended copies and garbage to be let go. */
async function settled(monitor, limits) {
  const measure = async () => ({
    ...(await holdings(monitor)),
    memoryKiB: Number.parseInt(statusField(monitor.process.pid, 'RssAnon')),
  });
  const isIdle = async () => exceeding(await measure(), limits).length === 0;
  await until('the monitor to rest', isIdle).catch(() => undefined);
  return measure();
}

/** Runs the tasks numbered `from` to `to`. Each has a seed of its own, whichever job takes it. */
async function runTasks(monitor, from, to, { jobs, seed, cycles, tasks, done, progress, signal }) {
  let next = from;
  const withOneTarget = async (t) => {
    const target = await startProgram(t, monitor);
    for (let used = 0; used < CYCLES_PER_TARGET && next < to; used++) {
      const index = next++;
      const below = seeded(seed, index);
      const isCycle =
        Math.floor(((index + 1) * cycles) / tasks) > Math.floor((index * cycles) / tasks);
      const [name, task] = isCycle
        ? ['cycles', cycle]
        : Object.entries(KILLS)[below(Object.keys(KILLS).length)];
      try {
        signal?.throwIfAborted();
        await scoped((t) => task(t, monitor, target, below));
      } catch (cause) {
        next = to;
        throw new Error(`task ${index} (${name}) of seed ${seed} failed: ${cause.message}`, {
          cause,
        });
      }
      done[name] = (done[name] ?? 0) + 1;
      if ((index + 1) % PROGRESS_EVERY === 0) progress?.(`${index + 1} of ${tasks}`);
    }
  };
  const job = async () => {
    while (next < to) await scoped(withOneTarget);
  };
  const failed = (await Promise.allSettled(Array.from({ length: jobs }, job))).find(
    (r) => r.reason,
  );
  if (failed) throw failed.reason;
}

async function crashes(t, monitor, count, { seed, signal }) {
  const target = await startProgram(t, monitor);
  for (let index = 0; index < count; index++) {
    signal?.throwIfAborted();
    await scoped((t) => crashPager(t, monitor, target, seeded(seed, 'pager', index)));
    await scoped((t) => crashMonitor(t, seeded(seed, 'monitor', index)));
  }
}

/** Rejects at the first failure. `growth` in the result names whatever has grown. */
export function soak(settings) {
  const started = performance.now();
  const crashCount = Math.floor(settings.kills * CRASH_SHARE);
  const tasks = settings.cycles + settings.kills - 2 * crashCount;
  const run = { ...settings, tasks, done: {} };
  return scoped(async (t) => {
    const monitor = await startMonitor(t);
    const idle = await holdings(monitor);
    const warm = Math.floor(tasks * WARM_UP_SHARE);
    await runTasks(monitor, 0, warm, run);
    const before = await settled(monitor, idle);
    await runTasks(monitor, warm, tasks, run);
    const { memorySlackMiB = MEMORY_SLACK_MIB } = settings;
    const limits = { ...idle, memoryKiB: before.memoryKiB + memorySlackMiB * 1024 };
    const after = await settled(monitor, limits);
    await crashes(t, monitor, crashCount, run);
    const { cycles, ...kills } = run.done;
    return {
      seed: settings.seed,
      cycles,
      kills: { ...kills, monitor: crashCount, pager: crashCount },
      seconds: Math.round((performance.now() - started) / 1000),
      before,
      after,
      growth: exceeding(after, limits),
    };
  });
}
