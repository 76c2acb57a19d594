// A program on a real pseudo-terminal.
import { fileURLToPath } from 'node:url';
import { PYTHON } from './paths.js';
import { adopt } from './proc.js';

const DRIVER = fileURLToPath(new URL('terminal.py', import.meta.url));

export const CTRL_C = '\x03';
export const CTRL_D = '\x04';
export const CTRL_Z = '\x1a';

/**
 * Runs `argv` as the session leader of a new terminal. Returns its `pid`, `type(keys)`,
 * `match(pattern)` over what the screen shows (echo included), and `exit()`.
 */
export async function openTerminal(t, monitor, argv, { env, ...options } = {}) {
  const plain = { TERM: 'dumb', PS1: 'prompt> ', HOME: monitor.dir, HISTFILE: '', ...env };
  const driver = monitor.spawn(t, [PYTHON, DRIVER, ...argv], { env: plain, ...options });
  return {
    pid: adopt(t, Number(await driver.line())),
    type: (keys) => driver.write(keys),
    match: (pattern) => driver.match(pattern),
    exit: () => driver.exit(),
  };
}
