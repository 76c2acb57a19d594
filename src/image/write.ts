// Writes a snapshot as an image, in one pass and in bounded memory.
import { fstatSync } from 'node:fs';
import { ForkuError, required } from '../errors.js';
import { SYS } from '../generated/abi.js';
import type { BundledFile, Extent, OpenFile, Process, SnapshotRef } from '../generated/proto.js';
import { readAt } from '../linux/fd.js';
import { trySyscall } from '../linux/native.js';
import { pack } from '../linux/struct.js';
import { pageAlign } from '../linux/x86-64.js';
import { processOf, type SnapshotView } from '../model/snapshot.js';
import { checkUnchanged, hashOf, isAtItsPath } from './files.js';
import { encodeHead, IMAGE, MAGIC, TRAILER } from './format.js';
import { BackgroundWriter, Output, writeAll, type Progress } from './stream.js';

/** Such files, like the JVM's counters, tend to be deleted when the program ends. */
const SMALL_SHARED_FILE = 1n << 20n;
const WRITEBACK_STEP = 1n << 24n;
const SYNC_FILE_RANGE_WRITE = 2;

export interface ExportOptions {
  ref: SnapshotRef;
  /** Embed every mapped file, and not only those that could not be found again. */
  bundle: boolean;
  progress?: Progress;
}

/** The data's pieces, in order. */
class Contents {
  readonly pieces: { fd: number; offset: bigint; size: bigint }[] = [];
  size = 0n;

  /** Returns where it will be. */
  add(fd: number, offset: bigint, size: bigint): bigint {
    this.pieces.push({ fd, offset, size });
    this.size += pageAlign(size);
    return this.size - pageAlign(size);
  }
}

function portable(file: OpenFile): OpenFile {
  return file.kind === 'path' ? { ...file, path: { ...file.path, inode: 0n } } : file;
}

function arrange(view: SnapshotView, everything: boolean) {
  const process = processOf(view.state);
  const contents = new Contents();
  const move = (extent: Extent): Extent => {
    const layer = required(view.layers[extent.layer], 'pages');
    return {
      ...extent,
      layer: 0,
      offset: contents.add(layer, extent.offset, extent.end - extent.start),
    };
  };
  const pages = process.pages.map(move);
  const objects = process.objects.map((object) => ({ ...object, data: object.data.map(move) }));
  const bundle: BundledFile[] = [];
  const files = process.files.map((file) => {
    const fd = required(view.held[file.handle], 'files');
    checkUnchanged(file, fd);
    const { size } = fstatSync(fd, { bigint: true });
    const displaced = !isAtItsPath(file, fd);
    const embed = everything || displaced || (file.writable && size <= SMALL_SHARED_FILE);
    if (embed)
      bundle.push({ handle: file.handle, size, displaced, offset: contents.add(fd, 0n, size) });
    return { ...file, size, sha256: file.writable ? new Uint8Array() : hashOf(fd) };
  });
  const stored: Process = {
    ...process,
    pages,
    objects,
    files,
    openFiles: process.openFiles.map(portable),
  };
  return { state: { ...view.state, processes: [stored] }, bundle, contents };
}

export function writeImage(view: SnapshotView, fd: number, options: ExportOptions): void {
  const { state, bundle, contents } = arrange(view, options.bundle);
  const { pid, name } = options.ref;
  writeAll(fd, encodeHead(IMAGE.encode({ state, pid, name, bundle }), contents.size));
  using writer = new BackgroundWriter(fd);
  const output = new Output(writer, (written) => {
    // The disk works while we copy, which leaves little for the final sync. A pipe ignores this.
    if (written % WRITEBACK_STEP === 0n)
      trySyscall(SYS.sync_file_range, fd, 0, 0, SYNC_FILE_RANGE_WRITE);
    options.progress?.(written, contents.size);
  });
  for (const { fd: source, offset, size } of contents.pieces) {
    output.produce(size, (piece, at) => {
      if (readAt(source, piece, offset + at).length === piece.length) return;
      throw new ForkuError('REFUSED', 'a file that it maps has shrunk meanwhile');
    });
    output.produce(pageAlign(size) - size, (piece) => piece.fill(0));
  }
  output.flush();
  writer.wait();
  for (const file of processOf(view.state).files)
    checkUnchanged(file, view.held[file.handle] ?? -1);
  writeAll(fd, pack(TRAILER, { dataCrc: output.crc, magic: MAGIC }));
}
