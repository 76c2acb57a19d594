import { attributes } from './attributes.js';
import { clocks } from './clocks.js';
import { confinement } from './confinement.js';
import { context } from './context.js';
import { descriptors } from './descriptors/index.js';
import { identity } from './identity.js';
import type { StateKind } from './kind.js';
import { layout } from './layout.js';
import { signals } from './signals.js';
import { terminal } from './terminal.js';
import { threads } from './threads.js';
import { timers } from './timers.js';

/**
 * Every kind of state but memory. Within a phase, steps run in this order: signals are blocked
 * before all else, and limits are set once nothing more needs to exceed them.
 */
export const STATE_KINDS: readonly StateKind[] = [
  signals,
  threads,
  clocks,
  layout,
  attributes,
  identity,
  descriptors,
  terminal,
  timers,
  context,
  confinement,
];
