// Works out what lies behind each mapping, and gets hold of it.
import { fstatSync } from 'node:fs';
import { attempt } from '../errors.js';
import { C } from '../generated/abi.js';
import type { Mapping } from '../generated/proto.js';
import { Fd, writeAt } from '../linux/fd.js';
import { isEnabled } from '../linux/features.js';
import { DELETED, hasFlag, isKernelArea, mapFilesPath, type Area } from '../linux/maps.js';
import { hex, printable } from '../linux/names.js';
import { readLink, toBytes } from '../linux/procfs.js';
import { pieces, subtract, type Range } from '../linux/ranges.js';
import { TEMPLATE_NAME } from '../model/template.js';
import type { Capture } from '../state/kind.js';
import { captureObject, emptyObject, MEMFD_PREFIX, objectKey } from '../state/objects.js';
import type { Caller } from '../tracee/remote.js';
import { holesIn, isMappedFile, readablePart } from './mapped-file.js';

const TEMPLATE_PATH = `${MEMFD_PREFIX}${TEMPLATE_NAME}${DELETED}`;
const READ_SIZE = 1n << 20n;

/** A mapping, with which of its pages are stored: its own, or all that can be read. */
export interface Backed {
  mapping: Mapping;
  store: 'nothing' | 'own' | Range;
}

/** Whether the target can change the mapping's content behind the doppelganger's back. */
export function isNameless({ path, shared }: Area): boolean {
  if (path === TEMPLATE_PATH) return false;
  return path.startsWith(MEMFD_PREFIX) || (shared && /^\[anon_shmem|\(deleted\)$/.test(path));
}

/** Whether a userfaultfd other than the pager's supplies pages that look absent to us. */
export function isDemandFilled(area: Area): boolean {
  return area.path !== TEMPLATE_PATH && (hasFlag(area, 'um') || hasFlag(area, 'ui'));
}

function whatItIs(area: Area): string | undefined {
  if (area.path.startsWith('anon_inode:') || /^(\/\[aio\]|socket:)/.test(area.path))
    return area.path;
  if (isDemandFilled(area)) return 'filled on demand through a userfaultfd';
  if (hasFlag(area, 'ht')) return 'huge pages from hugetlbfs';
  if (['io', 'pf'].some((flag) => hasFlag(area, flag))) return `device memory of ${area.path}`;
  return area.key && area.protection !== C.PROT_EXEC ? 'guarded by a protection key' : undefined;
}

export class Backings {
  private readonly files = new Map<string, number | undefined>();

  constructor(private readonly capture: Capture) {}

  /** `source` is a process that has `area`: the target, or the doppelganger. */
  resolve(area: Area, source: Caller): Backed {
    const { memory } = source;
    const { start, end, protection, shared, flags, offset, path } = area;
    const label = path.startsWith('[') ? printable(toBytes(path)) : '';
    const plain = { start, end, protection, shared, flags, label, index: 0, offset: 0n };
    const anonymous: Mapping = { ...plain, backing: 'ANONYMOUS', shared: false };
    if (isKernelArea(area)) return { mapping: { ...plain, backing: 'KERNEL' }, store: 'nothing' };
    if (this.refuses(area))
      return { mapping: { ...anonymous, protection: 0, flags: '' }, store: 'nothing' };
    // The kernel may take droppable pages away at any time, so they need not come along.
    if (hasFlag(area, 'dp')) return { mapping: anonymous, store: 'nothing' };
    if (area.inode === '0' && !shared) return { mapping: anonymous, store: 'own' };
    if (path === '/dev/zero' && !shared) return { mapping: anonymous, store: 'own' };
    // In a copy, this stands for anonymous memory, whose untouched pages only the pager knows.
    if (path === TEMPLATE_PATH) return { mapping: anonymous, store: { start, end } };

    const store = shared ? 'nothing' : 'own';
    const object = this.object(area, source);
    if (object !== undefined)
      return { mapping: { ...plain, backing: 'OBJECT', index: object, offset }, store };
    const file = this.file(area, memory.pid);
    if (file !== undefined)
      return { mapping: { ...plain, backing: 'FILE', index: file, offset }, store };
    if (shared) this.obstruct(area, `${path}, which we may not open`);
    return { mapping: anonymous, store: readablePart(area, memory) };
  }

  private obstruct(area: Area, what: string): void {
    this.capture.obstacles.push(`the mapping at ${hex(area.start)} is ${printable(toBytes(what))}`);
  }

  private refuses(area: Area): boolean {
    const { dropped, process, options } = this.capture;
    const inTree = options.mount !== undefined && area.path.startsWith(`${options.mount}/`);
    const what = inTree ? "a file in the monitor's own tree" : whatItIs(area);
    if (!what) return false;
    if (!dropped.has(`${area.inode}:${area.path}`)) this.obstruct(area, what);
    else process.notes.push(`the mapping at ${hex(area.start)} is left out with its descriptor`);
    return true;
  }

  /** The very file that is mapped. map_files needs CAP_CHECKPOINT_RESTORE; the path may be stale. */
  private open(area: Area, pid: number, access: number): Fd | undefined {
    const link = mapFilesPath(pid, area);
    const flags = access | C.O_NONBLOCK;
    const direct = isEnabled('map-files') ? attempt(() => Fd.open(link, flags)) : undefined;
    if (direct) return direct;
    const path = `/proc/${pid}/root${this.capture.ownPath(this.exactPath(area, pid))}`;
    // O_PATH first: what is at that path now may be something that opening would disturb.
    using found = attempt(() => Fd.open(toBytes(path), C.O_PATH | C.O_NOFOLLOW));
    return found && isMappedFile(found, area) ? attempt(() => found.reopen(flags)) : undefined;
  }

  private exactPath(area: Area, pid: number): string {
    if (!area.path.includes('\\012')) return area.path;
    return attempt(() => readLink(mapFilesPath(pid, area))) ?? area.path;
  }

  private object(area: Area, source: Caller): number | undefined {
    const { capture } = this;
    const key = objectKey(area.inode, capture.ownPath(area.path));
    // What has been pieced together from shared mappings may lack the part that this one shows.
    const known = capture.objects.get(key);
    const whole = known === undefined || this.partial.has(known) ? undefined : known;
    if (!isNameless(area)) return whole;
    if (area.path.startsWith('/SYSV')) {
      capture.process.notes.push(`System V memory at ${hex(area.start)} becomes the copy's own`);
    }
    using file = this.open(area, source.memory.pid, C.O_RDONLY);
    // A private mapping shows its own changes, which are not the file's.
    if (!file) return area.shared ? this.objectFromMemory(key, area, source) : whole;
    const isNamed = fstatSync(file.number).nlink > 0 && !area.path.startsWith('/SYSV');
    if (isNamed && area.path.startsWith('/') && area.path !== `/dev/zero${DELETED}`)
      return undefined;
    return captureObject(key, area.path, () => file.move(), capture);
  }

  private readonly partial = new Set<number>();

  /** Without the file, we can still keep the parts of it that are mapped. */
  private objectFromMemory(key: string, area: Area, source: Caller): number {
    const { memory } = source;
    const { objects, process, writer } = this.capture;
    let index = objects.get(key);
    if (index === undefined) {
      index = process.objects.push(emptyObject(area.path, this.capture)) - 1;
      objects.set(key, index);
      this.partial.add(index);
    }
    const object = process.objects[index];
    if (!object || !this.partial.has(index)) return index;
    const shift = area.start - area.offset;
    const window = { start: area.offset, end: readablePart(area, memory).end - shift };
    const holes = holesIn(area, source).map((h) => ({
      start: h.start - shift,
      end: h.end - shift,
    }));
    for (const range of subtract(subtract([window], holes), object.data)) {
      for (const piece of pieces(range, READ_SIZE)) {
        const bytes = memory.read(piece.start + shift, Number(piece.end - piece.start));
        const [extent] = bytes.equals(Buffer.alloc(bytes.length)) ? [] : writer.placeData([piece]);
        if (!extent) continue;
        writeAt(writer.layer.number, bytes, extent.offset);
        object.data.push(extent);
      }
    }
    object.data.sort((a, b) => Number(a.start - b.start));
    if (window.end > object.size) object.size = window.end;
    return index;
  }

  private file(area: Area, pid: number): number | undefined {
    const { process, writer } = this.capture;
    const writable = area.shared && hasFlag(area, 'mw');
    const key = `${area.device} ${area.inode} ${writable} ${area.shared} ${area.path}`;
    if (this.files.has(key)) return this.files.get(key);
    using file = this.open(area, pid, writable ? C.O_RDWR : C.O_RDONLY);
    const stat = file && fstatSync(file.number, { bigint: true });
    if (stat && !stat.isFile()) this.obstruct(area, `the device ${area.path}`);
    const exact = this.capture.ownPath(this.exactPath(area, pid));
    const index =
      stat &&
      process.files.push({
        path: toBytes(stat.nlink === 0n ? exact.replace(/ \(deleted\)$/, '') : exact),
        handle: writer.hold(file.move(), `${stat.dev} ${key} ${this.capture.mountNamespace}`),
        writable,
        live: area.shared,
        size: stat.size,
        modified: stat.mtimeNs,
        sha256: new Uint8Array(),
      }) - 1;
    this.files.set(key, index);
    return index;
  }
}
