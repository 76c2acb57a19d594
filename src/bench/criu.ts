import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { ending, killGroup, type Argv } from './command.js';
import { within } from './deadline.js';
import type { Live } from './live.js';
import { time, timeRun } from './timer.js';

/** Spares CRIU the work that a lone process does not need: cgroups, firewall rules, a log. */
const FAST_OPTIONS = ['--manage-cgroups=ignore', '--network-lock=skip', '-v1'];

export interface Image {
  directory: string;
  /** How long the dump took. */
  millis: number;
  /** The FIFOs that the target had, in whose place a restored process gets the caller's stdio. */
  stdio: Live['stdio'];
}

/** CRIU, with its images on tmpfs. The namespaces it runs in are set up once, by isolation.ts. */
export class Criu {
  constructor(
    private readonly binary: string,
    private readonly scratch: string,
  ) {}

  /** Dumps a target, which carries on. */
  async dump(target: Live): Promise<Image> {
    const directory = mkdtempSync(join(this.scratch, 'criu-'));
    const options = ['--tree', String(target.pid), '--leave-running'];
    const { millis } = await time(this.argv('dump', directory, options));
    return { directory, millis, stdio: target.stdio };
  }

  /** Dumps a target and ends it, since a restore needs its PID. */
  async checkpoint(target: Live): Promise<Image> {
    const image = await this.dump(target);
    await target.kill();
    return image;
  }

  remove(image: Image): void {
    rmSync(image.directory, { recursive: true });
  }

  /** `criu restore` stays the parent of what it restores, and exits when that does. */
  timeRestore(image: Image, expected: string, options: string[] = []): Promise<number> {
    const handOver = [image.stdio.stdin, image.stdio.stdout].flatMap((path, descriptor) => [
      '--inherit-fd',
      `fd[${descriptor}]:${path.slice(1)}`,
    ]);
    return timeRun(this.argv('restore', image.directory, [...handOver, ...options]), expected);
  }

  /** Restores with pages served on demand. The page daemon starts outside the timed span. */
  async timeLazyRestore(image: Image, expected: string): Promise<number> {
    const [binary, ...args] = this.argv('lazy-pages', image.directory, ['--status-fd', '1']);
    const daemon = spawn(binary, args, { stdio: ['ignore', 'pipe', 'ignore'], detached: true });
    const ended = ending(daemon);
    try {
      const ready = Promise.race([once(daemon.stdout, 'data'), ended]);
      const end = await within(ready, 'criu lazy-pages');
      if (typeof end === 'string') throw new Error(`criu lazy-pages ended with ${end}`);
      return await this.timeRestore(image, expected, ['--lazy-pages']);
    } finally {
      killGroup(daemon);
      await ended;
    }
  }

  private argv(action: string, directory: string, options: string[]): Argv {
    const images = ['--no-default-config', '--images-dir', directory];
    return [this.binary, action, ...images, ...FAST_OPTIONS, ...options];
  }
}
