// Reads an image from start to end, and checks all of it.
import { fstatSync } from 'node:fs';
import { Cleanup } from '../cleanup.js';
import { ForkuError, required } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Image, MappedFile, SnapshotRef, SnapshotState } from '../generated/proto.js';
import { withFileRightsOf } from '../linux/credentials.js';
import { Fd, seal, writeAt } from '../linux/fd.js';
import { printable } from '../linux/names.js';
import { trySyscall } from '../linux/native.js';
import { sizeOf } from '../linux/ranges.js';
import { pack } from '../linux/struct.js';
import { pageAlign } from '../linux/x86-64.js';
import type { Budget } from '../model/budget.js';
import { extentsOf, processOf, type SnapshotView } from '../model/snapshot.js';
import { SnapshotWriter, type SnapshotParts } from '../model/writer.js';
import { checkCpu } from './cpu.js';
import { endedPidfd, findFile } from './files.js';
import { cutShort, damaged, decodeHeader, HEADER, MAGIC, TRAILER, type Frame } from './format.js';
import { BackgroundWriter, Input } from './stream.js';
import { decodeMetadata, handlesOf } from './validate.js';

/** An image whose metadata has been read, and whose data comes next. */
export class ImageReader {
  readonly state: SnapshotState;
  readonly ref: SnapshotRef;
  private readonly image: Image;
  private readonly frame: Frame;
  private readonly input: Input;

  constructor(fd: number) {
    this.input = new Input(fd);
    this.frame = decodeHeader(this.input.readSome(Buffer.alloc(HEADER.size)));
    const { metadataSize, metadataCrc, dataStart, dataSize } = this.frame;
    const stat = fstatSync(fd, { bigint: true });
    if (stat.isFile() && stat.size < dataStart + dataSize + BigInt(TRAILER.size)) throw cutShort();
    this.input.crc = 0;
    const padded = this.input.read(Number(dataStart) - HEADER.size);
    if (this.input.crc !== metadataCrc) throw damaged("its metadata's checksum is wrong");
    this.input.crc = 0;
    this.image = decodeMetadata(padded.subarray(0, metadataSize), dataSize);
    this.state = required(this.image.state, 'state');
    this.ref = { pid: this.image.pid, name: this.image.name };
  }

  /** Makes a snapshot in memory out of it. */
  load(budget: Budget): SnapshotParts {
    checkCpu(this.state);
    using writer = new SnapshotWriter(budget);
    using cleanup = new Cleanup();
    const files = this.findFiles(cleanup, 'required');
    const { pages, objects } = processOf(this.state);
    writer.charge(sizeOf(pages));
    for (const extent of pages) extent.offset = extent.start;
    for (const object of objects) object.data = writer.placeData(object.data);
    using layer = new BackgroundWriter(writer.layer.number);
    for (const { start, end, offset } of extentsOf(this.state)) {
      this.readPadded(end - start, (piece, at) => layer.write(piece, offset + at));
      layer.wait();
    }
    for (const file of this.readRest(files, cleanup)) {
      const held = required(file, 'files');
      const { dev, ino, nlink } = fstatSync(held.number, { bigint: true });
      const key = nlink > 0n ? `image ${dev} ${ino} ${accessOf(held)}` : '';
      writer.hold(held.move(), key);
    }
    return writer.finish(this.state);
  }

  /**
   * Uses the image where it lies, which must be a regular file. To be examined rather than run,
   * it can do without files that are missing; those read as -1.
   */
  view(cleanup: Cleanup, purpose: 'run' | 'examine'): SnapshotView {
    if (purpose === 'run') checkCpu(this.state);
    const files = this.findFiles(cleanup, purpose === 'run' ? 'required' : 'optional');
    const extents = extentsOf(this.state);
    this.input.forEach(this.image.bundle[0]?.offset ?? this.frame.dataSize, () => undefined);
    for (const extent of extents) extent.offset += this.frame.dataStart;
    const held = this.readRest(files, cleanup).map((file) => file?.number ?? -1);
    return { state: this.state, layers: [this.input.fd], held };
  }

  private readPadded(size: bigint, use: (piece: Buffer, offset: bigint) => void): void {
    this.input.forEach(size, use);
    this.input.readSome(Buffer.alloc(Number(pageAlign(size) - size)));
  }

  /** By handle. Done before the data is read, so that a changed library is refused at once. */
  private findFiles(cleanup: Cleanup, need: 'required' | 'optional'): Map<number, Fd> {
    const bundled = new Map(this.image.bundle.map((entry) => [entry.handle, entry]));
    const { files, identity } = processOf(this.state);
    const found = new Map<number, Fd>();
    withFileRightsOf(required(identity, 'identity'), () => {
      for (const file of files) {
        const result = findFile(file, bundled.get(file.handle));
        if (typeof result !== 'string') found.set(file.handle, cleanup.use(result));
        else if (need === 'required' && !bundled.has(file.handle)) throw unusable(file, result);
      }
    });
    return found;
  }

  /** The bundle and the trailer. Returns the descriptors to hold, by handle. */
  private readRest(files: Map<number, Fd>, cleanup: Cleanup): (Fd | undefined)[] {
    const process = processOf(this.state);
    for (const { handle, size } of this.image.bundle) {
      const mapped = process.files.find((file) => file.handle === handle);
      const copy =
        mapped && !files.has(handle) ? cleanup.use(Fd.memory('forku-bundled')) : undefined;
      this.readPadded(size, (piece, at) => copy && writeAt(copy.number, piece, at));
      if (!copy) continue;
      // Read-only, for a file that is open for writing cannot be /proc/self/exe.
      if (!mapped?.live) seal(copy.number, C.F_SEAL_WRITE);
      files.set(handle, mapped?.writable ? copy : cleanup.use(copy.reopen(C.O_RDONLY)));
    }
    const expected = pack(TRAILER, { dataCrc: this.input.crc, magic: MAGIC });
    if (!this.input.read(TRAILER.size).equals(expected))
      throw damaged("its data's checksum is wrong");
    if (this.input.readSome(Buffer.alloc(1)).length > 0) throw damaged('something follows its end');

    // From now on these are the files that must not change.
    for (const file of process.files) {
      const held = files.get(file.handle);
      const stat = held && fstatSync(held.number, { bigint: true });
      if (stat) Object.assign(file, { size: stat.size, modified: stat.mtimeNs });
    }
    const mapped = new Set(process.files.map(({ handle }) => handle));
    return handlesOf(process).map((_, handle) =>
      mapped.has(handle) ? files.get(handle) : cleanup.use(endedPidfd()),
    );
  }
}

function accessOf(file: Fd): number {
  return trySyscall(SYS.fcntl, file.number, C.F_GETFL) & C.O_ACCMODE;
}

function unusable(file: MappedFile, how: 'missing' | 'different'): ForkuError {
  const what = `${printable(file.path)}, which it maps, ${how === 'missing' ? 'cannot be opened here' : 'has changed'}`;
  return new ForkuError('REFUSED', `${what}; put the original back, or export with --bundle`);
}
