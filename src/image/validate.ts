// Checks an image's metadata, which a checksum shows to be intact but not to make sense.
import protobuf from 'protobufjs/light.js';
import { ForkuError } from '../errors.js';
import { STRUCT } from '../generated/abi.js';
import type { Image, Process, Thread } from '../generated/proto.js';
import { sizeOf, subtract, type Range } from '../linux/ranges.js';
import { PAGE_SIZE, pageAlign, USER_END_LA57 } from '../linux/x86-64.js';
import { extentsOf } from '../model/snapshot.js';
import { damaged, IMAGE } from './format.js';

/** Of a process's threads, mappings, extents, descriptors and so on, together. */
export const MAX_ENTRIES = 4_000_000;
export const MAX_THREADS = 100_000;
const XSAVE_SIZES = { least: 576, most: 65536 };
const DELIMITED = 2;
const LAST_DATE = 8_640_000_000_000_000n;

function need(condition: unknown, what: string): asserts condition {
  if (!condition) throw damaged(`its ${what} make no sense`);
}

/** The fields of Image.state.processes. Two bytes can decode to a large object, so count first. */
function countEntries(bytes: Uint8Array, depth = 0): number {
  const reader = protobuf.Reader.create(bytes);
  let count = 0;
  while (reader.pos < reader.len && count <= MAX_ENTRIES) {
    const tag = reader.uint32();
    if (depth < 2 && tag === ((1 << 3) | DELIMITED))
      count += countEntries(reader.bytes(), depth + 1);
    else reader.skipType(tag & 7);
    count++;
  }
  return count;
}

function inOrder(ranges: readonly Range[], alignment: bigint, limit: bigint): boolean {
  return ranges.every(({ start, end }, index) => {
    const aligned = start % alignment === 0n && end % alignment === 0n;
    return aligned && start >= (ranges[index - 1]?.end ?? 0n) && start < end && end <= limit;
  });
}

function checkThread(thread: Thread): void {
  const { registers, xsave, alternateStack, pendingSignals, seccompFilters } = thread;
  need(registers.length === STRUCT.user_regs_struct.size, 'registers');
  need(xsave.length >= XSAVE_SIZES.least && xsave.length <= XSAVE_SIZES.most, 'vector registers');
  need(alternateStack.length === STRUCT.stack_t.size, 'signal stacks');
  need(
    pendingSignals.every((info) => info.length === STRUCT.siginfo_t.size),
    'pending signals',
  );
  need(
    seccompFilters.every((filter) => filter.length % STRUCT.sock_filter.size === 0),
    'filters',
  );
}

function checkMemory({ mappings, pages, guards, files, objects }: Process): void {
  for (const ranges of [mappings, pages, guards])
    need(inOrder(ranges, PAGE_SIZE, USER_END_LA57), 'addresses');
  need(subtract(pages, mappings).length === 0, 'pages');
  const counts = { FILE: files.length, OBJECT: objects.length, ANONYMOUS: 1, KERNEL: 1 };
  need(
    mappings.every(({ backing, index }) => index < counts[backing]),
    'mappings',
  );
  need(
    objects.every(({ data, size }) => inOrder(data, 1n, pageAlign(size))),
    'nameless files',
  );
}

/** Each held descriptor is of one mapped file or one pidfd. */
export function handlesOf({ files, openFiles }: Process): number[] {
  const pidfds = openFiles.flatMap((file) =>
    file.kind === 'pidfd' && !file.pidfd.self ? [file.pidfd] : [],
  );
  return [...files, ...pidfds].map(({ handle }) => handle);
}

function checkProcess(process: Process): void {
  const { threads, descriptors, openFiles, actions, pendingSignals } = process;
  const { layout, context, attributes, identity, clocks } = process;
  need(layout && context && attributes && identity && clocks, 'parts');
  need(threads.length > 0 && threads.length <= MAX_THREADS, 'threads');
  threads.forEach(checkThread);
  checkMemory(process);
  need(
    actions.every(({ action }) => action.length === STRUCT.kernel_sigaction.size),
    'handlers',
  );
  need(
    pendingSignals.every((info) => info.length === STRUCT.siginfo_t.size),
    'pending signals',
  );
  const ascending = descriptors.every(
    (d, index) => d.number > (descriptors[index - 1]?.number ?? -1),
  );
  need(
    ascending && descriptors.every(({ openFile }) => openFile < openFiles.length),
    'descriptors',
  );
  need(
    openFiles.every((f) => f.kind !== 'object' || f.object.object < process.objects.length),
    'open files',
  );
  need(
    handlesOf(process)
      .sort((a, b) => a - b)
      .every((handle, index) => handle === index),
    'files',
  );
}

/** The data holds each extent and then each bundled file, in order, padded to whole pages. */
function checkData({ state, bundle }: Image, dataSize: bigint): void {
  const extents = state ? extentsOf(state) : [];
  need(
    extents.every(({ layer }) => layer === 0),
    'layers',
  );
  let next = 0n;
  for (const { offset, size } of [
    ...extents.map((e) => ({ ...e, size: sizeOf([e]) })),
    ...bundle,
  ]) {
    need(offset === next, 'offsets');
    next += pageAlign(size);
  }
  need(next === dataSize, 'sizes');
}

export function decodeMetadata(bytes: Uint8Array, dataSize: bigint): Image {
  let image: Image | undefined;
  try {
    if (countEntries(bytes) <= MAX_ENTRIES) image = IMAGE.decode(bytes);
  } catch {
    throw damaged('its metadata cannot be decoded');
  }
  if (!image) throw new ForkuError('BAD_IMAGE', `the image has over ${MAX_ENTRIES} entries`);
  const { state } = image;
  need(state?.machine && state.processes.length === 1 && state.capturedAt < LAST_DATE, 'parts');
  state.processes.forEach(checkProcess);
  checkData(image, dataSize);
  return image;
}
