// Starts the pager, and starts another if it dies.
import { spawn } from 'node:child_process';
import type { Logger } from 'pino';
import { C } from '../generated/abi.js';
import { INSTALLATION } from '../installation.js';
import { ignoreChildStops } from '../linux/child-signal.js';
import { pollFd, type Fd } from '../linux/fd.js';
import { socketPair } from '../linux/socket.js';

const GUARD_MILLIS = 2000;

export class Pager {
  private control: Fd | undefined;

  constructor(private readonly log: Logger) {}

  /** The control socket of a pager that is running. */
  socket(): number {
    if (this.control && !pollFd(this.control.number, C.POLLIN)) return this.control.number;
    // The old pager's guard kills whatever maps its templates, and hangs up when it is done.
    if (this.control) pollFd(this.control.number, C.POLLHUP, GUARD_MILLIS);
    this.control?.close();
    const ends = socketPair();
    using theirs = ends[1];
    this.control = ends[0];
    // It outlives us, so it must hold neither our terminal, our pipes nor our directory.
    const stdio = [...Array<'ignore'>(C.PAGER_CONTROL_FD).fill('ignore'), theirs.number];
    const child = spawn(INSTALLATION.pager, { stdio, detached: true, cwd: '/' });
    child.on('error', (error) => this.log.error(`cannot start the pager: ${error.message}`));
    child.on('exit', (status, signal) => {
      this.log.error({ status, signal }, 'the pager has died, and its copies with it');
    });
    child.unref();
    ignoreChildStops();
    return this.control.number;
  }
}
