import { spawn, type ChildProcess } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, writeSync } from 'node:fs';
import { Socket } from 'node:net';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { ending, killGroup, lastWords, run, type Argv } from './command.js';
import { within } from './deadline.js';
import type { Scope } from './scope.js';
import { checkAnswer } from './timer.js';

const REAP_MILLIS = 10_000;

/** A running workload, or a copy of one, that answers commands. */
export class Live {
  private readonly child: ChildProcess;
  private readonly ended: Promise<string>;
  private readonly commands: number;
  private readonly answers: AsyncIterator<string, undefined>;

  /** Its stdin and stdout are FIFOs: Node's own pipes are sockets, which CRIU cannot hand over. */
  static async start(scope: Scope, scratch: string, argv: Argv): Promise<Live> {
    const directory = mkdtempSync(join(scratch, 'live-'));
    const stdio = {
      stdin: join(directory, 'stdin'),
      stdout: join(directory, 'stdout'),
      stderr: join(directory, 'stderr'),
    };
    await run(['mkfifo', stdio.stdin, stdio.stdout]);
    return new Live(scope, argv, stdio);
  }

  private constructor(
    scope: Scope,
    private readonly argv: Argv,
    readonly stdio: { stdin: string; stdout: string; stderr: string },
  ) {
    // Our ends are read-write and come first, so that no open waits for a partner.
    this.commands = openSync(stdio.stdin, 'r+');
    scope.defer(() => closeSync(this.commands));
    const input = new Socket({ fd: openSync(stdio.stdout, 'r+'), writable: false });
    scope.defer(() => input.destroy());
    this.answers = createInterface({ input })[Symbol.asyncIterator]();

    const theirs = [
      openSync(stdio.stdin, 'r'),
      openSync(stdio.stdout, 'w'),
      openSync(stdio.stderr, 'w'),
    ];
    this.child = spawn(argv[0], argv.slice(1), { stdio: theirs, detached: true });
    this.ended = ending(this.child);
    scope.defer(() => this.kill());
    for (const descriptor of theirs) closeSync(descriptor);
  }

  get pid(): number {
    if (this.child.pid === undefined) throw new Error(`cannot run ${this.argv[0]}`);
    return this.child.pid;
  }

  async nextLine(): Promise<string> {
    const name = basename(this.argv[0]);
    const next = await within(Promise.race([this.answers.next(), this.ended]), name);
    if (typeof next !== 'string') return next.value ?? '';
    const log = readFileSync(this.stdio.stderr, 'utf8');
    throw new Error(`${name} ended with ${next}: ${lastWords(log)}`);
  }

  async expect(line: string): Promise<void> {
    checkAnswer(await this.nextLine(), line);
  }

  send(command: string): void {
    writeSync(this.commands, `${command}\n`);
  }

  ask(command: string): Promise<string> {
    this.send(command);
    return this.nextLine();
  }

  async kill(): Promise<void> {
    killGroup(this.child);
    // A tracer that hangs keeps the death from us, and must not keep the clean-up from going on.
    await Promise.race([this.ended, sleep(REAP_MILLIS, undefined, { ref: false })]);
  }
}
