/**
 * The programs that are measured. Each warms up, prints "ready", then answers lines on stdin:
 *
 *   run        do the first work, print its result, exit without running finalizers
 *   work       the same, but carry on
 *   fork       "run" in a forked child; then print the nanoseconds from fork() to wait()
 *   fork-call  print the nanoseconds that fork() itself takes
 *   watch      print "watching", spin until the next line, print the longest stall in nanoseconds
 *
 * Python understands them all; the others only those that their sections use.
 */
import { join } from 'node:path';
import { buildC, buildJava, SOURCES } from './build.js';
import { run, type Argv } from './command.js';
import { Skip } from './figures.js';

export const PYTHON = '/usr/bin/python3';

export interface Workload {
  /** For --only. */
  name: string;
  label: string;
  /** Fewer for the slow ones, to keep a whole run to minutes. */
  runs: number;
  /** False for a runtime that cannot work without its threads. */
  forks: boolean;
  /** Builds what is needed and returns the command. */
  command(): Promise<Argv>;
}

async function needs(debianPackages: string, probe: Argv): Promise<void> {
  await run(probe).catch(() => {
    throw new Skip(`needs ${debianPackages}`);
  });
}

function python(script: string, ...args: string[]): Pick<Workload, 'forks' | 'command'> {
  const argv: Argv = [PYTHON, join(SOURCES, 'python', script), ...args];
  return { forks: true, command: () => Promise.resolve(argv) };
}

export const bare: Workload = { name: 'bare', label: 'Python', runs: 100, ...python('bare.py') };

export const scientific: Workload = {
  name: 'scientific',
  label: 'Scientific Python',
  runs: 10,
  forks: true,
  async command() {
    const probe = 'import pandas, sklearn';
    await needs('python3-pandas and python3-sklearn', [PYTHON, '-c', probe]);
    return python('scientific.py').command();
  },
};

function pythonHeap(name: string, label: string, work: string): Workload {
  return { name, label, runs: 5, ...python('heap.py', work) };
}

export const heap = pythonHeap('1gib', 'Python, 1 GiB', 'probe');
export const readAll = pythonHeap('read-all', 'Python, 1 GiB, all read', 'read');
export const writeAll = pythonHeap('write-all', 'Python, 1 GiB, all written', 'write');

export const node: Workload = {
  name: 'node',
  label: 'Node',
  runs: 15,
  forks: false,
  command: () => Promise.resolve([process.execPath, join(SOURCES, 'node', 'index.js')]),
};

export const jvm: Workload = {
  name: 'jvm',
  label: 'JVM',
  runs: 15,
  forks: false,
  async command() {
    await needs('default-jdk-headless', ['javac', '-version']);
    // The performance counters are a file in /tmp, named after the PID and deleted at exit.
    return ['java', '-XX:-UsePerfData', '-cp', await buildJava('Index'), 'Index'];
  },
};

export type Dimension = 'heap' | 'mappings' | 'threads' | 'descriptors';

/** A C program with `count` of one thing. A heap is counted in MiB. */
export async function shape(dimension: Dimension, count: number): Promise<Argv> {
  return [await buildC('shape'), dimension, String(count)];
}
