import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { native } from '../linux/native.js';

let collect: (() => void) | undefined;

/** Gives this thread's garbage back to the system. An idle V8 would sit on it for a long time. */
export function releaseGarbage(): void {
  setFlagsFromString('--expose-gc');
  collect ??= runInNewContext('gc') as () => void;
  // The second moves what is left together, so that whole pages come free.
  collect();
  collect();
  native.trimHeap();
}
