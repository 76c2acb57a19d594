// The numbered images of one job.
import { existsSync, readFileSync, rmSync, writeSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { ForkuError } from '../errors.js';
import { syncDirectory, writeAtomically } from '../image/atomic.js';
import { claimDirectory, sweptEntries } from '../image/directory.js';

const IMAGE_NAME = /^(\d+)\.forku$/;
const DIGITS = 8;

export class JobImages {
  readonly directory: string;
  private readonly commandFile: string;

  constructor(
    given: string,
    private readonly kept: number,
  ) {
    this.directory = resolve(given);
    this.commandFile = join(this.directory, 'command.json');
    claimDirectory(this.directory);
  }

  /** Refuses to carry on some other job under the name of this one. */
  belongTo(command: readonly string[]): void {
    const text = `${JSON.stringify(command)}\n`;
    if (this.newestFirst().length === 0)
      return writeAtomically(this.commandFile, (fd) => writeSync(fd, text));
    const theirs = existsSync(this.commandFile) ? readFileSync(this.commandFile, 'utf8') : text;
    if (theirs === text) return;
    const reason = `${this.directory} holds an unfinished job with another command, ${theirs.trim()}`;
    throw new ForkuError('EXISTS', `${reason}; finish or remove that, or choose another store`);
  }

  newestFirst(): string[] {
    return this.numbers().map((number) => this.pathOf(number));
  }

  nextPath(): string {
    return this.pathOf((this.numbers()[0] ?? 0) + 1);
  }

  prune(): void {
    for (const path of this.newestFirst().slice(this.kept)) rmSync(path);
  }

  /** The oldest first, so that a crash part way cannot send the job further back. */
  clear(): void {
    for (const path of [...this.newestFirst().reverse(), this.commandFile])
      rmSync(path, { force: true });
    syncDirectory(this.directory);
  }

  private numbers(): number[] {
    const names = sweptEntries(this.directory).flatMap((name) => IMAGE_NAME.exec(name)?.[1] ?? []);
    return names
      .filter((digits) => digits.length >= DIGITS)
      .map(Number)
      .sort((a, b) => b - a);
  }

  private pathOf(number: number): string {
    return join(this.directory, `${String(number).padStart(DIGITS, '0')}.forku`);
  }
}
