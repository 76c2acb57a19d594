// A kind of process state: how it is captured and how it is restored, side by side.
import type { Process, Thread } from '../generated/proto.js';
import type { SnapshotWriter } from '../model/writer.js';
import type { FrozenThread } from '../tracee/freeze.js';
import type { Hold } from '../tracee/hold.js';
import type { Caller } from '../tracee/remote.js';
import type { Restoration } from './restoration.js';

export interface CaptureOptions {
  dropFds: number[];
  /** Refuse a target with child processes, rather than leave them out. */
  childless?: boolean;
  /** Where the monitor's tree is mounted. Asking about a file there can hang the monitor. */
  mount?: string;
  /** Set when the target has asked for its own capture, on this descriptor. */
  channel?: { fd: number; requestId: number };
}

/** One attempt at a capture. */
export interface Capture {
  readonly options: CaptureOptions;
  readonly hold: Hold;
  readonly writer: SnapshotWriter;
  /** Filled in as the capture goes. */
  readonly process: Process;
  /** Everything that stands in the way, so that one message can name it all. */
  readonly obstacles: string[];
  /** The index in process.objects of each nameless file seen so far. */
  readonly objects: Map<string, number>;
  /** The inodes of descriptors that were dropped, and whose mappings go with them. */
  readonly dropped: Set<string>;
  readonly mountNamespace: bigint;
  /** A path from /proc, as the target itself would spell it. */
  ownPath(link: string): string;
}

export interface StateKind {
  /** During the pause, for each thread, with calls made in that thread. */
  observeThread?(caller: Caller, frozen: FrozenThread, thread: Thread, capture: Capture): void;
  /** During the pause, with calls made in the main thread. Keep it short. */
  observe?(caller: Caller, capture: Capture): void;
  /** After the pause, on the doppelganger: for whatever a fork inherits. */
  examine?(caller: Caller, capture: Capture): void;
  restore?(restoration: Restoration): void;
}
