// The package's public interface. See docs/typescript.md.
export { ForkuError, type ErrorCode } from '../errors.js';
export type { DescriptorReport } from '../examine/descriptors.js';
export type {
  HandlerReport,
  MappingReport,
  Report,
  ThreadReport,
  TimerReport,
} from '../examine/report.js';
export { C as constants } from '../generated/abi.js';
export {
  inspect,
  list,
  remove,
  snapshot,
  type CallOptions,
  type SnapshotOptions,
} from './calls.js';
export type { SnapshotInfo } from './info.js';
export { withProcess } from './scope.js';
export type { ProcessScope, ScopeOptions, SharedBuffer, SyscallArgument } from './scope.js';
export { afterRestore, beforeCapture, snapshotSelf, type SelfSnapshotOptions } from './self.js';
export { spawnCopy, type CopyOptions } from './spawn.js';
