// A process that a test started, with handshakes over its stdin and stdout.
import { spawn as spawnProcess } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { killIfAlive, untilBlocked } from './proc.js';
import { withDeadline } from './wait.js';

const REPORTED_CHARACTERS = 2000;

export class Child {
  /** All the output so far. */
  stdout = '';
  stderr = '';
  /** `{ status, signal }` once the process has ended. */
  ending;

  #argv;
  #process;
  #consumed = 0;
  #closed = false;
  #changes = new EventEmitter();

  /**
   * Starts `argv` and ends it when `t` ends. `options` are those of `child_process.spawn`. The
   * child leads its own process group, which ends with it, unless `detached` is false.
   */
  constructor(t, argv, { detached = true, ...options } = {}) {
    this.#argv = argv.map(String);
    // tap adds its loaders to NODE_OPTIONS at every spawn. Users run without them.
    const command = ['-u', 'NODE_OPTIONS', ...this.#argv];
    this.#process = spawnProcess('/usr/bin/env', command, { detached, ...options });
    this.pid = this.#process.pid;
    this.#listen();
    t.teardown(async () => {
      if (detached && !this.#closed) killIfAlive(-this.pid);
      this.kill('SIGKILL');
      await this.exit();
      for (const stream of this.#process.stdio) stream?.destroy();
    });
  }

  #listen() {
    const on = (emitter, event, record) =>
      emitter?.on(event, (...values) => {
        record(...values);
        this.#changes.emit('change');
      });
    const { stdin, stdout, stderr } = this.#process;
    on(stdout?.setEncoding('utf8'), 'data', (text) => (this.stdout += text));
    on(stderr?.setEncoding('utf8'), 'data', (text) => (this.stderr += text));
    on(this.#process, 'exit', (status, signal) => (this.ending = { status, signal }));
    on(this.#process, 'close', () => (this.#closed = true));
    // A write to a dead child is reported by the next wait, along with how it died.
    stdin?.on('error', () => {});
  }

  /** The command, its fate and its latest output, for failure messages. */
  describe() {
    const tail = (text) => JSON.stringify(text.slice(-REPORTED_CHARACTERS));
    const fate = this.ending ? `ended with ${this.ending.signal ?? this.ending.status}` : 'running';
    const output = `stdout ${tail(this.stdout)}, stderr ${tail(this.stderr)}`;
    return `${this.#argv.join(' ')} (pid ${this.pid}, ${fate}, ${output})`;
  }

  #waitFor(what, probe) {
    const describe = () => `${what} from ${this.describe()}`;
    const watch = async () => {
      for (;;) {
        const result = probe();
        if (result) return result;
        if (this.#closed) throw new Error(`never got ${describe()}`);
        await once(this.#changes, 'change');
      }
    };
    return withDeadline(describe, watch());
  }

  /** Waits for `pattern` in the unread output, reads through it and returns the match. */
  match(pattern) {
    return this.#waitFor(String(pattern), () => {
      const found = pattern.exec(this.stdout.slice(this.#consumed));
      if (found) this.#consumed += found.index + found[0].length;
      return found;
    });
  }

  /** The next line of output, without its newline. */
  async line() {
    return (await this.match(/^([^\n]*)\n/))[1];
  }

  /** Throws unless the next line is `wanted`. */
  async expect(wanted) {
    const line = await this.line();
    if (line !== wanted) throw new Error(`expected "${wanted}", got "${line}": ${this.describe()}`);
  }

  /** Waits until the program has printed `ready` and blocked. Returns this child. */
  async ready() {
    await this.expect('ready');
    await untilBlocked(this.pid);
    return this;
  }

  write(text) {
    this.#process.stdin.write(text);
  }

  send(line) {
    this.write(`${line}\n`);
  }

  /** Sends a line and returns the line that answers it. */
  ask(line) {
    this.send(line);
    return this.line();
  }

  kill(signal) {
    this.#process.kill(signal);
  }

  /** Waits for the process to end and returns `{ status, signal }`. */
  exit() {
    return this.#waitFor('an exit', () => this.ending);
  }

  /** Closes stdin after `input`; returns `{ status, signal, stdout, stderr }` (unread stdout). */
  async finish(input = '') {
    this.#process.stdin?.end(input);
    await this.#waitFor('the end of output', () => this.#closed);
    return { ...this.ending, stdout: this.stdout.slice(this.#consumed), stderr: this.stderr };
  }
}

export const spawn = (t, argv, options) => new Child(t, argv, options);

/** Runs a command to its end, with `options.input` on stdin. See `Child.finish`. */
export const run = (t, argv, { input, ...options } = {}) => spawn(t, argv, options).finish(input);
