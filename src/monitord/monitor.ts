// Starts and stops a monitor.
import { rmSync, symlinkSync } from 'node:fs';
import { totalmem } from 'node:os';
import { join } from 'node:path';
import { setFlagsFromString } from 'node:v8';
import type { Logger } from 'pino';
import { attempt, ForkuError } from '../errors.js';
import { INSTALLATION } from '../installation.js';
import { Budget } from '../model/budget.js';
import { Connection } from '../rpc/connection.js';
import { runtimeFile } from '../rpc/places.js';
import { perform } from './calls.js';
import { fuseObstacle, mount, unmount } from './fuse.js';
import { createLog } from './log.js';
import { prepareMountPoint } from './mount-point.js';
import { RpcServer } from './rpc.js';
import { Service } from './service.js';
import { Store } from './store.js';
import { Tree } from './tree.js';

export interface MonitorOptions {
  directory: string;
  store?: string;
  maxMemory?: bigint;
}

/** A #! line can hold neither a long path nor one with a space, so it may need a link. */
const FITS_SHEBANG = /^\S{1,200}$/;

class Monitor {
  readonly service: Service;
  private readonly socket: string;
  private readonly server: RpcServer;
  private readonly links: string[] = [];
  private mounted = false;
  private starting: Promise<void> | undefined;
  private stopping: Promise<void> | undefined;

  constructor(
    private readonly directory: string,
    budget: Budget,
    private readonly log: Logger,
    store: Store | undefined,
  ) {
    this.socket = runtimeFile(directory, 'sock');
    using rival = attempt(() => new Connection(this.socket));
    if (rival)
      throw new ForkuError('BUSY', `a monitor (${rival.monitorPid}) is already running there`);
    rmSync(this.socket, { force: true });
    this.server = new RpcServer(this.socket, (request, caller) =>
      // A caller that is early must not find the stored snapshots missing.
      this.starting
        ? this.starting.then(() => perform(request, caller, this))
        : perform(request, caller, this),
    );
    this.service = new Service(directory, budget, log, store);
  }

  async show(): Promise<void> {
    await (this.starting = this.service.warmUp().then(() => this.service.loadStore()));
    this.starting = undefined;
    const { execu } = INSTALLATION;
    const interpreter = FITS_SHEBANG.test(execu)
      ? execu
      : this.link(execu, runtimeFile(this.directory, 'execu'));
    const obstacle =
      (await fuseObstacle()) ??
      (await mount(this.directory, new Tree(this.service, this.socket, interpreter)).then(
        () => undefined,
        (error: unknown) => `mounting failed (${ForkuError.from(error).message})`,
      ));
    this.mounted = obstacle === undefined;
    if (this.mounted) return;
    this.link(this.socket, join(this.directory, 'socket'));
    this.log.warn(`no tree, since ${obstacle}. The forku and execu commands work all the same`);
  }

  stop(): Promise<void> {
    return (this.stopping ??= this.shutDown());
  }

  private link(target: string, path: string): string {
    rmSync(path, { force: true });
    symlinkSync(target, path);
    this.links.push(path);
    return path;
  }

  private async shutDown(): Promise<void> {
    this.server.close();
    if (this.mounted) {
      await unmount(this.directory).catch(() => this.log.warn(`cannot unmount ${this.directory}`));
    }
    for (const link of this.links) rmSync(link, { force: true });
    await this.service.drain();
    this.log.info('stopped');
    // After the replies that are waiting for this. libfuse's threads would keep the process alive.
    setImmediate(() => process.exit(0));
  }
}

/** Resolves once the monitor serves. It then runs until it is told to stop. */
export async function startMonitor(options: MonitorOptions): Promise<string> {
  // Most of our code runs once for each request, too seldom for V8 to compile it unasked.
  setFlagsFromString('--always-sparkplug');
  // Left to grow, each thread's young generation alone would keep 48 MiB.
  setFlagsFromString('--semi-space-growth-factor=1');
  const log = await createLog();
  const directory = await prepareMountPoint(options.directory, log);
  const budget = new Budget(options.maxMemory ?? BigInt(totalmem()) / 2n);
  const store = options.store === undefined ? undefined : new Store(options.store, directory);
  const monitor = new Monitor(directory, budget, log, store);
  // We must not keep any directory busy, least of all our own tree.
  process.chdir('/');
  const shown = monitor.show();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'] as const) {
    process.on(signal, () => void shown.then(() => monitor.stop()));
  }
  await shown;
  log.info({ pid: process.pid }, `serving ${directory}`);
  return directory;
}
