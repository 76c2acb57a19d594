// The work that blocks, and so runs on a thread of its own. Everything here is plain data.
import { attempt } from '../errors.js';
import { restoreInto, type FosterRequest } from '../execu/foster.js';
import { capture, type CaptureRequest } from '../forku/capture.js';
import { C, SYS } from '../generated/abi.js';
import type { SnapshotRef } from '../generated/proto.js';
import { writeAtomically } from '../image/atomic.js';
import { ImageReader } from '../image/read.js';
import { writeImage } from '../image/write.js';
import { Fd } from '../linux/fd.js';
import { Memory } from '../linux/memory.js';
import { blockedCall, fromBytes, readLink } from '../linux/procfs.js';
import type { Budget } from '../model/budget.js';
import type { SnapshotView } from '../model/snapshot.js';

export interface JobContext {
  budget: Budget;
  /** The process cannot stop until the tree has answered its request for this very job. */
  answerEarly: () => void;
}

/** How to tell that a request to the tree came from the process that it is about. */
export interface TreeRequest {
  /** The file that is written, or the name that is created. */
  written?: string;
  created?: string;
}

const WRITES: number[] = [
  SYS.write,
  SYS.writev,
  SYS.pwrite64,
  SYS.pwritev,
  SYS.pwritev2,
  SYS.close,
];
/** Which argument is the path. */
const CREATES = new Map<number, number>([
  [SYS.open, 0],
  [SYS.creat, 0],
  [SYS.openat, 1],
  [SYS.openat2, 1],
]);
const MAX_PATH = 4096;

const asProcSpells = (text: string): string => fromBytes(Buffer.from(text));

function readString(pid: number, address: bigint): string {
  using memory = new Memory(pid);
  let text = '';
  for (let byte; text.length < MAX_PATH && (byte = memory.tryRead(address++, 1)?.[0]);) {
    text += String.fromCharCode(byte);
  }
  return text;
}

function isRequester(pid: number, task: string, { written, created }: TreeRequest): boolean {
  const call = blockedCall(task);
  if (call && written && WRITES.includes(call.number)) {
    return attempt(() => readLink(`${task}/fd/${call.args[0]}`)) === asProcSpells(written);
  }
  const path = call?.args[CREATES.get(call.number) ?? -1];
  if (!path || !created) return false;
  return `/${attempt(() => readString(pid, path))}`.endsWith(`/${asProcSpells(created)}`);
}

function requesterWatch(pid: number, tree: TreeRequest | undefined, context: JobContext) {
  return (task: string): boolean => {
    const found = tree !== undefined && isRequester(pid, task, tree);
    if (found) context.answerEarly();
    return found;
  };
}

export const JOBS = {
  load(source: number | string, { budget }: JobContext) {
    using file = typeof source === 'string' ? Fd.open(source, C.O_RDONLY) : undefined;
    const reader = new ImageReader(file?.number ?? Number(source));
    return { ref: reader.ref, parts: reader.load(budget) };
  },

  save({ view, ref, path }: { view: SnapshotView; ref: SnapshotRef; path: string }) {
    writeAtomically(path, (fd) => writeImage(view, fd, { ref, bundle: false }));
  },

  capture(job: CaptureRequest & { tree?: TreeRequest }, context: JobContext) {
    return capture(job, context.budget, requesterWatch(job.pid, job.tree, context));
  },

  restore(job: FosterRequest & { tree?: TreeRequest }, context: JobContext) {
    const writtenFile = job.tree?.written && asProcSpells(job.tree.written);
    return restoreInto({ ...job, writtenFile }, requesterWatch(job.foster, job.tree, context));
  },
};

export type JobName = keyof typeof JOBS;
export type JobInput<Name extends JobName> = Parameters<(typeof JOBS)[Name]>[0];
export type JobOutput<Name extends JobName> = ReturnType<(typeof JOBS)[Name]>;
