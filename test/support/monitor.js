// A real monitor on a private mount, and the commands that talk to it.
import { spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { access, readFile, writeFile } from 'node:fs/promises';
import { constants } from 'node:os';
import { join } from 'node:path';
import { spawn } from './child.js';
import { EXECU, FORKU, tempDir } from './paths.js';
import { isMounted } from './proc.js';
import { until, withDeadline } from './wait.js';

export const exists = (path) =>
  withDeadline(
    `access to ${path}`,
    access(path).then(
      () => true,
      () => false,
    ),
  );

/** Rethrows with the errno's name as `code`. Node has none for some, such as EDEADLK. */
function nameErrno(error) {
  const name = Object.keys(constants.errno).find((key) => constants.errno[key] === -error.errno);
  throw Object.assign(error, { code: name ?? error.code });
}

export class Monitor {
  /** The monitor's process, a `Child`, once launched. */
  process;
  #captures = 0;
  #user;

  /**
   * Prepares directories only; `launch` starts the process. Unmounts when `t` ends. The monitor
   * and every command get the variables in `env`, and run as `user` (see `ordinaryUser`).
   */
  constructor(t, { mountName = 'sn', runtimeDir = tempDir(t), env, user } = {}) {
    this.#user = user;
    /** The parent of the mount, and the working directory of every command. */
    this.dir = tempDir(t);
    this.mount = join(this.dir, mountName);
    this.control = join(this.mount, 'control');
    this.runtimeDir = runtimeDir;
    this.env = { ...process.env, XDG_RUNTIME_DIR: runtimeDir, FORKU_MOUNT: this.mount, ...env };
    mkdirSync(this.mount);
    for (const dir of [this.dir, this.mount, runtimeDir]) user?.own(dir);
    t.teardown(() => {
      if (isMounted(this.mount)) spawnSync('fusermount', ['-uz', this.mount]);
    });
  }

  /** Runs `forku monitor` in the foreground until `t` ends, and waits for its tree. */
  async launch(t, args = []) {
    // In the test's own process group, so that Ctrl-C on a test run unmounts it too.
    const child = this.spawn(t, [FORKU, 'monitor', this.mount, ...args], { detached: false });
    this.process = child;
    t.teardown(async () => {
      child.kill('SIGTERM');
      // A monitor that ignores SIGTERM is killed by the child's own teardown, which runs next.
      await child.exit().catch((error) => t.comment(error.message));
    });
    await until(
      () => `the tree of ${child.describe()}`,
      () => {
        if (child.ending) throw new Error(`the monitor did not start: ${child.describe()}`);
        const visible = !this.#user && !this.env.FORKU_DISABLE?.includes('fuse');
        return visible ? exists(this.control) : child.stderr.includes('serving');
      },
    );
    return this;
  }

  /** Signals the monitor and returns how it ended. */
  stop(signal = 'SIGTERM') {
    this.process.kill(signal);
    return this.process.exit();
  }

  /** Options under which a command sees this monitor alone. An undefined variable is unset. */
  options({ env, ...rest } = {}) {
    return { cwd: this.dir, env: { ...this.env, ...env }, ...rest };
  }

  spawn(t, argv, options) {
    const full = this.options(options);
    return spawn(t, this.#user?.command(argv, full.cwd) ?? argv, full);
  }

  /** Spawns a program and waits until it is `ready` and blocked. */
  start(t, argv, options) {
    return this.spawn(t, argv, options).ready();
  }

  run(t, argv, { input, ...options } = {}) {
    return this.spawn(t, argv, options).finish(input);
  }

  forku(t, args, options) {
    return this.run(t, [FORKU, ...args], options);
  }

  /** The parsed output of `forku ARGS --json`, which must succeed. */
  async json(t, args, options) {
    const { status, stdout, stderr } = await this.forku(t, [...args, '--json'], options);
    if (status !== 0) throw new Error(`forku ${args.join(' ')} ended with ${status}: ${stderr}`);
    return JSON.parse(stdout);
  }

  /** Captures with `forku snapshot`, which needs no tree, and returns the snapshot's path. */
  async snapshot(t, pid, ...flags) {
    return (await this.json(t, ['snapshot', ...flags, pid, `snap${++this.#captures}`])).path;
  }

  /** Spawns `execu`; the child is the copy. `mode` is a value for `--memory`. */
  execu(t, snapshot, { mode, flags = [], ...options } = {}) {
    const memory = mode ? ['--memory', mode] : [];
    return this.spawn(t, [EXECU, ...memory, ...flags, snapshot], options);
  }

  /** Runs `execu --foster PID` to its end. */
  restoreInto(t, pid, snapshot, { mode, flags = [] } = {}) {
    return this.execu(t, snapshot, { mode, flags: [...flags, '--foster', pid] }).finish();
  }

  /** A path in the tree. */
  path(...parts) {
    return join(this.mount, ...parts.map(String));
  }

  read(path) {
    return withDeadline(`a read of ${path}`, readFile(path, 'utf8'));
  }

  /** Writes as the shell's `>` does, or `>>` with flag 'a'. Rejects with the errno as `code`. */
  write(path, text, flag = 'w') {
    return withDeadline(`a write to ${path}`, writeFile(path, text, { flag }).catch(nameErrno));
  }

  /** Captures through the control file and returns the snapshot's path. */
  async capture(pid, name = `snap${++this.#captures}`) {
    try {
      await this.write(this.control, `${pid} ${name}\n`);
    } catch (error) {
      const failures = await this.read(this.control).catch(() => '');
      const reason = failures.split('\n').findLast((line) => line.includes(String(pid)));
      if (reason) error.message += ` (${reason.trim()})`;
      throw error;
    }
    return this.path(pid, name);
  }

  /** A snapshot's metadata by label. `Not restored` is an array, the rest are strings. */
  async metadata(snapshot) {
    const fields = { 'Not restored': [] };
    for (const [, label, value] of (await this.read(snapshot)).matchAll(/^(.+?) *: (.*)$/gm)) {
      if (label === 'Not restored') fields[label].push(value);
      else fields[label] = value;
    }
    return fields;
  }

  /** Waits for a snapshot whose capture finishes in the background. */
  untilCaptured(snapshot) {
    return until(`the snapshot ${snapshot}`, async () =>
      (await this.read(snapshot).catch(() => '')).includes('Total pages'),
    );
  }
}

/** A running monitor that is stopped and unmounted when `t` ends. */
export const startMonitor = (t, { args, ...options } = {}) =>
  new Monitor(t, options).launch(t, args);
