// Captures a throwaway process. Compiling our code would otherwise make the first pause ten times
// as long as later ones.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { buildPlan } from '../execu/plan.js';
import type { Budget } from '../model/budget.js';
import { Snapshot } from '../model/snapshot.js';
import type { Workers } from './workers.js';

const ROUNDS = 2;
/** The target is a grandchild: Node would take a child's ptrace stops for its own business. */
const SCRIPT = `/bin/sh -c 'echo $$; read -r line'; exit`;

export async function rehearse(workers: Workers, budget: Budget): Promise<void> {
  const shell = spawn('/bin/sh', ['-c', SCRIPT], { stdio: ['pipe', 'pipe', 'ignore'] });
  const ended = once(shell, 'close');
  try {
    const [line] = (await Promise.race([once(shell.stdout, 'data'), ended])) as unknown[];
    for (let round = 0; line instanceof Buffer && round < ROUNDS; round++) {
      const { parts } = await workers.run('capture', {
        pid: Number(line),
        fate: 'RESUME',
        dropFds: [],
      });
      new Snapshot(parts, budget).release();
      const options = { inheritFds: [], fosterFds: false, asCaptured: false, leased: false };
      buildPlan(parts.state, { ...options, share: true, isolation: 'NONE' });
    }
  } finally {
    shell.stdin.end();
    await ended;
  }
}
