import { spawn, spawnSync, type ChildProcess } from 'node:child_process';
import { closeSync, existsSync, mkdirSync, openSync, readFileSync } from 'node:fs';
import { unlink, writeFile } from 'node:fs/promises';
import { join, resolve } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { ending, isRunning, killGroup, lastWords, run, type Argv } from './command.js';
import { within } from './deadline.js';
import type { Live } from './live.js';
import type { Scope } from './scope.js';
import { time } from './timer.js';

export const FORKU = resolve('bin/forku');
const EXECU = resolve('bin/execu');
const FORKU_SH = resolve('forku.sh');
const POLL_MILLIS = 10;
const STOP_GRACE_MILLIS = 10_000;

export interface Snapshot {
  pid: number;
  name: string;
  path: string;
}

export interface Capture extends Snapshot {
  millis: number;
}

export const execu = (snapshot: Snapshot): Argv => [EXECU, snapshot.path];

/** A monitor of the benchmark's own, driven as a user would drive it. */
export class Monitor {
  private readonly control: string;
  private readonly ended: Promise<string>;
  private captures = 0;

  static async start(scope: Scope, scratch: string): Promise<Monitor> {
    const mount = join(scratch, 'sn');
    const logPath = join(scratch, 'monitor.log');
    mkdirSync(mount);
    const log = openSync(logPath, 'w');
    const child = spawn(FORKU, ['monitor', mount], { stdio: ['ignore', log, log], detached: true });
    closeSync(log);
    const monitor = new Monitor(child, mount);
    scope.defer(() => monitor.stop());
    await within(monitor.mounted(logPath), 'forku monitor');
    // Cases run one at a time, so this names the only monitor for every command that follows.
    process.env['FORKU_MOUNT'] = mount;
    return monitor;
  }

  private constructor(
    private readonly child: ChildProcess,
    private readonly mount: string,
  ) {
    this.control = join(mount, 'control');
    this.ended = ending(child);
  }

  get pid(): number {
    if (this.child.pid === undefined) throw new Error('the monitor is not running');
    return this.child.pid;
  }

  /** Captures with ./forku.sh. */
  async capture(target: Live): Promise<Capture> {
    const snapshot = this.nextSnapshot(target);
    const { millis } = await time([FORKU_SH, String(snapshot.pid), snapshot.name]);
    return { ...snapshot, millis };
  }

  /** Captures with a bare write to the control file. */
  async captureByControl(target: Live): Promise<Capture> {
    const snapshot = this.nextSnapshot(target);
    const start = performance.now();
    await within(writeFile(this.control, `${snapshot.pid} ${snapshot.name}\n`), 'control');
    return { ...snapshot, millis: performance.now() - start };
  }

  /** Captures, and makes every later snapshot of the target incremental. */
  async track(target: Live): Promise<void> {
    const { pid, name } = this.nextSnapshot(target);
    await run([FORKU, 'snapshot', '--track', String(pid), name]);
  }

  async remove(snapshot: Snapshot): Promise<void> {
    await within(unlink(snapshot.path), `rm ${snapshot.path}`);
  }

  /** The memory that this snapshot added. */
  async storedBytes({ pid, name }: Snapshot): Promise<number> {
    const list = JSON.parse(await run([FORKU, 'list', '--json'])) as Record<string, unknown>[];
    const bytes = list.find((row) => row['pid'] === pid && row['name'] === name)?.['storedBytes'];
    if (typeof bytes !== 'number') throw new Error(`forku list gives no size for ${pid}/${name}`);
    return bytes;
  }

  private nextSnapshot({ pid }: Live): Snapshot {
    const name = `bench${++this.captures}`;
    return { pid, name, path: join(this.mount, String(pid), name) };
  }

  private async mounted(logPath: string): Promise<void> {
    while (!existsSync(this.control)) {
      if (!isRunning(this.child)) {
        const log = lastWords(readFileSync(logPath, 'utf8'));
        throw new Error(`forku monitor ended with ${await this.ended}: ${log}`);
      }
      await sleep(POLL_MILLIS);
    }
  }

  private async stop(): Promise<void> {
    if (isRunning(this.child)) this.child.kill('SIGTERM');
    const overdue = setTimeout(() => killGroup(this.child), STOP_GRACE_MILLIS);
    await this.ended;
    clearTimeout(overdue);
    // Only a monitor that crashed or was killed leaves its mount; otherwise this fails, harmlessly.
    spawnSync('fusermount', ['-u', '-z', this.mount], { stdio: 'ignore' });
  }
}
