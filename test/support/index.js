// The harness of the black-box tests. A typical file:
//
//   const monitor = await startMonitor(t);
//   t.test('the heap still grows', (t) => survives(t, monitor, [compile('brk')]));
//
// Whatever takes `t` is undone when that test ends, in reverse order.
import t from 'tap';
import { C, SYS } from '../../dist/generated/abi.js';
import { trySyscall } from '../../dist/linux/native.js';
import { DEADLINE_MS } from './wait.js';

export * from './cases.js';
export * from './child.js';
export * from './compile.js';
export * from './monitor.js';
export * from './paths.js';
export * from './proc.js';
export * from './rpc.js';
export * from './terminal.js';
export * from './user.js';
export * from './wait.js';

// Descriptors that the tests were started with must not show up in their targets.
trySyscall(SYS.close_range, 3, 2 ** 32 - 1, C.CLOSE_RANGE_CLOEXEC);

// Each wait has its own deadline and message. tap's limit on the whole file is only a backstop.
t.setTimeout(Math.max(300_000, 10 * DEADLINE_MS));
