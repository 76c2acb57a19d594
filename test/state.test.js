// One self-checking program for each kind of state; the programs say what they check.
import { join } from 'node:path';
import t from 'tap';
import {
  compile,
  needsSupportFor,
  passes,
  startMonitor,
  survives,
  tempDir,
} from './support/index.js';

const monitor = await startMonitor(t);

const PROGRAMS = {
  protections: 'memory protections',
  advice: 'memory advice',
  brk: 'the program break',
  stack: 'a stack that grows',
  vdso: 'the vDSO',
  rseq: 'restartable sequences',
  identity: 'command line, environment, auxiliary vector and name',
  tls: 'thread-local storage',
  threads: 'pthread_kill, conditions and join',
  joining: 'a join in progress',
  thread_names: 'thread names',
  robust_mutex: 'robust mutexes',
  signals: 'signal handlers, masks and alternate stacks',
  in_handler: 'a signal handler in progress',
  pending_signals: 'pending and queued signals',
  interval_timers: 'interval timers',
  posix_timers: 'POSIX timers',
  shared_anonymous: 'shared anonymous memory',
  guard_regions: 'guard regions',
  no_new_privs: 'no_new_privs',
};

for (const [name, subject] of Object.entries(PROGRAMS)) {
  const program = compile(name);
  t.test(subject, needsSupportFor(program), async (t) => {
    const snapshot = await survives(t, monitor, [program, 'two words', '', 'last']);
    const foster = await monitor.start(t, [compile('foster'), 'threads']);
    t.has(await monitor.restoreInto(t, foster.pid, snapshot), { status: 0, stderr: '' });
    await passes(t, foster, 'a copy in a running foster');
  });
}

const FILE_PROGRAMS = {
  'a shared file mapping': ['shared_file'],
  'a private file mapping': ['private_file'],
  'a private mapping of a deleted file': ['private_file', 'deleted'],
  'shared mappings of a deleted file': ['deleted_shared_file'],
  "mappings past a file's end": ['past_end'],
};

for (const [subject, [name, ...args]] of Object.entries(FILE_PROGRAMS)) {
  t.test(subject, (t) =>
    survives(t, monitor, [compile(name), join(tempDir(t), 'a file'), ...args]),
  );
}
