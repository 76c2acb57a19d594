// Captures the address space: most of it from the doppelganger, the rest during the pause.
import { C, SYS } from '../generated/abi.js';
import type { Extent } from '../generated/proto.js';
import { hasFlag, parseSmaps, type Area } from '../linux/maps.js';
import { Pagemap } from '../linux/pagemap.js';
import { readProc } from '../linux/procfs.js';
import { byStart, intersect, rangeAt, subtract, union, type Range } from '../linux/ranges.js';
import type { PageRange } from '../model/writer.js';
import type { Capture } from '../state/kind.js';
import { Unsettled } from '../tracee/freeze.js';
import type { Caller } from '../tracee/remote.js';
import { Backings, isNameless, type Backed } from './backing.js';

/** Every process has these, or gets them as needed. */
const NOT_OURS_TO_MAP = ['[vsyscall]', '[uprobes]', '[uprobes-trampoline]'];
/** A fork loses these flags. */
const LOCK_FLAGS = ['lo', 'lf'];
/** Smaller areas are looked through even if they seem empty: they may have guard regions. */
const ALWAYS_LOOK = 1n << 26n;

export function readSmaps(pid: number): Area[] {
  return parseSmaps(readProc(`/proc/${pid}/smaps`));
}

/** A fork does not get these, or gets them empty, or shares them with a target that runs on. */
function missesFork(area: Area): boolean {
  return isNameless(area) || hasFlag(area, 'dc') || hasFlag(area, 'wf');
}

/** `area`, with what smaps says about it. */
function described(area: Area, smaps: readonly Area[]): Area | undefined {
  const found = rangeAt(smaps, area.start);
  if (!found || found.end < area.end || found.inode !== area.inode) return undefined;
  return { ...area, flags: found.flags, populated: found.populated, key: found.key };
}

/** Pages that an earlier snapshot has, and where the target has not changed them. */
export interface Reusable {
  pages: readonly Extent[];
  unwritten: readonly Range[];
}

export class MemoryCapture {
  private readonly backings: Backings;
  /** With the flags that they had just before the pause, as reading those is slow. */
  private remaining: Area[];

  constructor(
    private readonly capture: Capture,
    scouted: readonly Area[],
  ) {
    const { areas, residue } = capture.hold;
    this.backings = new Backings(capture);
    this.remaining = subtract(areas, residue)
      .filter((area) => !NOT_OURS_TO_MAP.includes(area.path))
      .map((area) => described(area, scouted) ?? area);
  }

  /** The areas that write tracking can cover. */
  get trackable(): Area[] {
    return this.remaining.filter((area) => area.inode === '0' && !/^\[v/.test(area.path));
  }

  takeWhatMissesFork(target: Caller): void {
    const missing = this.remaining.filter(missesFork);
    if (missing.some((area) => !area.flags)) throw new Unsettled('its mappings kept changing');
    this.remaining = this.remaining.filter((area) => !missesFork(area));
    this.take(missing, target);
  }

  /** From the doppelganger, or if there is none, from the target itself. */
  takeRest(source: Caller, isFork: boolean, reusable?: Reusable): void {
    const smaps = readSmaps(source.memory.pid);
    const areas = this.remaining.map((early) => {
      const area = described(early, smaps);
      if (!area || (isFork && missesFork(area))) throw new Unsettled('its mappings kept changing');
      const locks = LOCK_FLAGS.filter((flag) => isFork && hasFlag(early, flag));
      return locks.length ? { ...area, flags: [area.flags, ...locks].join(' ') } : area;
    });
    this.take(areas, source, isFork, reusable);
    const { mappings, pages, guards } = this.capture.process;
    for (const list of [mappings, pages, guards]) list.sort(byStart);
  }

  private take(areas: Area[], source: Caller, isFork = false, reusable?: Reusable): void {
    const { process, writer, obstacles } = this.capture;
    const backed = areas.map((area) => this.backings.resolve(area, source.memory));
    if (areas.length === 0 || obstacles.length > 0) return;
    using pagemap = new Pagemap(source.memory.pid);
    const runs = pagemap.privatePages(
      areas.filter((area) => area.populated || area.end - area.start < ALWAYS_LOOK),
    );
    const guards = union(
      intersect(
        runs.filter((run) => run.categories),
        areas,
      ),
    );
    const own = union(runs.filter((run) => !run.categories));
    let wanted = backed.flatMap((item) => pagesOf(item, own, guards));
    if (reusable) {
      const unchanged = intersect(wanted, reusable.unwritten);
      wanted = subtract(wanted, unchanged);
      process.pages = process.pages.concat(intersect(reusable.pages, unchanged));
    }
    for (const { mapping, store } of isFork ? backed : []) {
      // The only way to read a page that the pager has yet to supply obeys protections.
      if (typeof store === 'string' || mapping.protection & C.PROT_READ) continue;
      source.tryCall(SYS.mprotect, mapping.start, mapping.end - mapping.start, C.PROT_READ);
    }
    process.pages = process.pages.concat(writer.storePages(source.memory, wanted));
    process.mappings = process.mappings.concat(backed.map(({ mapping }) => mapping));
    process.guards = process.guards.concat(guards);
  }
}

function pagesOf({ mapping, store }: Backed, own: Range[], guards: Range[]): PageRange[] {
  if (store === 'nothing') return [];
  const ranges = store === 'own' ? intersect(own, [mapping]) : subtract([store], guards);
  const keepZeros = mapping.backing !== 'ANONYMOUS';
  return ranges.map(({ start, end }) => ({ start, end, keepZeros }));
}
