// Captures itself. Each copy reports what it finds.
import { text } from 'node:stream/consumers';
import { afterRestore, beforeCapture, snapshotSelf } from '../../dist/client/index.js';

const events = [];
beforeCapture(() => events.push('before 1'));
beforeCapture(() => events.push('before 2'));
afterRestore(() => events.push('after 1'));
afterRestore(() => events.push('after 2'));
afterRestore(() => events.push('removed'))();
console.log('warm', process.cwd());

if (snapshotSelf('warm', { onCaptured: ({ path }) => console.log(path) })) {
  const input = await text(process.stdin);
  const { argv, env, pid } = process;
  const [args, terminal] = [argv.slice(2), Boolean(process.stdout.isTTY)];
  const variables = [env.OLD ?? null, env.NEW ?? null];
  console.log(JSON.stringify({ args, variables, pid, cwd: process.cwd(), input, events, terminal }));
} else {
  try {
    snapshotSelf('warm');
  } catch (error) {
    console.log(error.code);
  }
}
