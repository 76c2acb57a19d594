// The commands that start, stop and vet a monitor.
import type { Command } from 'commander';
import { attempt, ForkuError } from '../errors.js';
import { C } from '../generated/abi.js';
import { pollFd } from '../linux/fd.js';
import { openPidfd } from '../linux/pidfd.js';
import { connect, DEFAULT_MOUNT } from '../rpc/discovery.js';
import { sizeArgument } from './arguments.js';
import { DAEMON_VARIABLE, startDaemon, type DaemonReport } from './daemon.js';
import { formatTable, printJson } from './output.js';
import type { Common } from './snapshots.js';

const EXIT_MILLIS = 10_000;

interface MonitorFlags extends Common {
  store?: string;
  maxMemory?: bigint;
  daemon?: boolean;
}

async function monitor(given: string | undefined, flags: MonitorFlags): Promise<void> {
  const directory = given ?? flags.mount ?? (process.env.FORKU_MOUNT || DEFAULT_MOUNT);
  const isDaemon = process.env[DAEMON_VARIABLE] !== undefined;
  if (flags.daemon && !isDaemon) return startDaemon(directory);
  const report = (news: DaemonReport): Promise<unknown> =>
    new Promise((resolve) =>
      isDaemon && process.send ? process.send(news, resolve) : resolve(null),
    );
  try {
    const { startMonitor } = await import('../monitord/monitor.js');
    await report({ directory: await startMonitor({ ...flags, directory }) });
  } catch (cause) {
    const error = ForkuError.from(cause).within(`cannot serve ${directory}`);
    await report({ error: error.toData() });
    throw error;
  }
}

async function stop(flags: Common): Promise<void> {
  using connection = connect(flags.mount);
  using pidfd = attempt(() => openPidfd(connection.monitorPid));
  await connection.call({ stop: {} }, 'done');
  if (pidfd) pollFd(pidfd.number, C.POLLIN, EXIT_MILLIS);
}

async function check(flags: Common): Promise<void> {
  const findings = await (await import('./check.js')).runChecks();
  const rows = findings.flatMap(({ name, ok, detail, remedy }) => [
    [ok ? 'ok' : 'NO', name, detail],
    ...(ok ? [] : [['', '', `remedy: ${remedy}`]]),
  ]);
  if (flags.json) printJson(findings);
  else process.stdout.write(formatTable(rows));
  if (findings.some(({ ok, required }) => required && !ok)) process.exitCode = 1;
}

export function addMonitorCommands(program: Command): void {
  program
    .command('monitor')
    .description('hold snapshots, and show them as a tree')
    .argument('[dir]', 'where to mount the tree (default: ./sn)')
    .option('--store <dir>', 'keep the snapshots on disk there, and bring them back at each start')
    .option(
      '--max-memory <size>',
      'the most that snapshots may take (default: half of RAM)',
      sizeArgument,
    )
    .option('--daemon', 'run in the background, and return once it serves')
    .action((given: string | undefined, _flags, command: Command) =>
      monitor(given, command.optsWithGlobals()),
    );
  program
    .command('stop')
    .description('stop the monitor; running copies are unaffected')
    .action((_flags, command: Command) => stop(command.optsWithGlobals()));
  program
    .command('check')
    .description('show what this kernel and user allow, with a remedy for each lack')
    .option('--json', 'print JSON')
    .action((_flags, command: Command) => check(command.optsWithGlobals()));
}
