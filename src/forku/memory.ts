// Captures the address space: most of it from the doppelganger, the rest during the pause.
import { Cleanup } from '../cleanup.js';
import { C, SYS } from '../generated/abi.js';
import type { Process } from '../generated/proto.js';
import { hasFlag, readMaps, readSmaps, type Area } from '../linux/maps.js';
import { hex } from '../linux/names.js';
import { Pagemap } from '../linux/pagemap.js';
import { byStart, intersect, pieces, rangeAt, sizeOf, subtract, union } from '../linux/ranges.js';
import type { Range } from '../linux/ranges.js';
import { PAGE_SIZE, USER_END_LA57 } from '../linux/x86-64.js';
import { unflatten } from '../model/extents.js';
import type { PageRange } from '../model/writer.js';
import { findResidue } from '../plan/arena.js';
import type { Capture } from '../state/kind.js';
import { Unsettled } from '../tracee/freeze.js';
import type { Caller } from '../tracee/remote.js';
import { Backings, isNameless, type Backed } from './backing.js';

/** The kernel maps these as they are needed. */
const UPROBES = '[uprobes';
/** A fork loses these flags. */
const LOCK_FLAGS = ['lo', 'lf'];
/** Smaller areas are looked through even if they seem empty: they may have guard regions. */
const ALWAYS_LOOK = 1n << 26n;
const PROBE_SIZE = 1n << 20n;

/** A fork does not get these, or gets them empty, or shares them with a target that runs on. */
function missesFork(area: Area): boolean {
  return isNameless(area) || hasFlag(area, 'dc') || (hasFlag(area, 'wf') && !hasFlag(area, 'dp'));
}

function isPlainAnonymous({ inode, path, shared }: Area): boolean {
  return inode === '0' && !shared && !path.startsWith('[v') && !path.startsWith(UPROBES);
}

/** Without the page that our calls use, or the vsyscall page, which is beyond user space. */
function withoutOurs(areas: readonly Area[], caller: Caller): Area[] {
  const scratch = { start: caller.scratch(), end: caller.scratch() + PAGE_SIZE };
  return subtract(
    areas.filter(({ start }) => start < USER_END_LA57),
    [scratch],
  );
}

/** Pages that an earlier snapshot has, and where the target has not changed them. */
export interface Reusable {
  pages: BigUint64Array;
  unwritten: readonly Range[];
}

/**
 * What smaps said just before the pause, since reading it is slow. Nothing depends on its being
 * up to date: what it has missed shows in the doppelganger, and forces another attempt.
 */
export class Scouting {
  readonly areas: Area[];
  readonly missingFork: Area[];
  readonly vdso: Area | undefined;

  /** Without flags, it reads only maps, and takes no time whatever the size of the heap. */
  constructor(
    pid: number,
    readonly hasFlags = true,
  ) {
    this.areas = hasFlags ? readSmaps(pid) : readMaps(pid);
    this.missingFork = hasFlags ? this.areas.filter(missesFork) : [];
    this.vdso = this.areas.findLast(({ path }) => path === '[vdso]');
  }
}

/** Whether scouting for flags has been of any use for this earlier capture. */
export function neededFlags({ mappings }: Process): boolean {
  return mappings.some(
    (m) => m.backing === 'OBJECT' || ['dc', 'wf', 'lo'].some((f) => hasFlag(m, f)),
  );
}

interface Pages {
  own: Range[];
  guards: Range[];
}

function findPages(areas: readonly Area[], pid: number): Pages {
  using pagemap = new Pagemap(pid);
  const likely = areas.filter(
    ({ populated, start, end }) => populated || end - start < ALWAYS_LOOK,
  );
  const runs = pagemap.privatePages(likely, likely.filter(isPlainAnonymous));
  return {
    own: union(runs.filter((run) => !run.categories)),
    guards: union(
      intersect(
        runs.filter((run) => run.categories),
        areas,
      ),
    ),
  };
}

function pagesOf({ mapping, store }: Backed, { own, guards }: Pages): PageRange[] {
  if (store === 'nothing') return [];
  const ranges = store === 'own' ? intersect(own, [mapping]) : subtract([store], guards);
  const keepZeros = mapping.backing !== 'ANONYMOUS';
  return ranges.map(({ start, end }) => ({ start, end, keepZeros }));
}

export class MemoryCapture {
  private readonly backings: Backings;
  private taken: Area[] = [];

  constructor(
    private readonly capture: Capture,
    private readonly scouted: Scouting,
  ) {
    this.backings = new Backings(capture);
  }

  /** During the pause: the areas that write tracking can cover. */
  trackable(target: Caller): Area[] {
    const areas = withoutOurs(readMaps(target.memory.pid), target);
    return subtract(areas.filter(isPlainAnonymous), this.taken);
  }

  takeWhatMissesFork(target: Caller): void {
    if (this.scouted.missingFork.length === 0) return;
    const present = withoutOurs(readMaps(target.memory.pid), target);
    this.taken = this.scouted.missingFork.flatMap((early) => {
      const area = rangeAt(present, early.start);
      const same =
        area?.start === early.start && area.end === early.end && area.inode === early.inode;
      return same ? [{ ...area, flags: early.flags, key: early.key }] : [];
    });
    this.take(subtract(this.taken, findResidue(present, target.memory)), target, false);
  }

  /** From the doppelganger, or if there is none, from the target itself. */
  takeRest(source: Caller, isFork: boolean, reusable?: Reusable): void {
    const { hold, process } = this.capture;
    const all = subtract(withoutOurs(readSmaps(source.memory.pid), source), this.taken);
    const areas = subtract(all, findResidue(all, source.memory));
    const { status } = hold.frozen.main;
    // The total gives away a mapping that has not followed the fork.
    const size = BigInt(status.number('VmSize')) * 1024n;
    const missed = areas.some(missesFork) || (!this.scouted.hasFlags && status.number('VmLck') > 0);
    if (isFork && (missed || sizeOf(all) + sizeOf(this.taken) !== size)) {
      throw new Unsettled('its mappings kept changing');
    }
    for (const area of isFork ? areas : []) {
      const early = rangeAt(this.scouted.areas, area.start);
      for (const flag of LOCK_FLAGS) if (early && hasFlag(early, flag)) area.flags += ` ${flag}`;
    }
    this.take(
      areas.filter(({ path }) => !path.startsWith(UPROBES)),
      source,
      isFork,
      reusable,
    );
    for (const list of [process.mappings, process.pages, process.guards]) list.sort(byStart);
  }

  private take(areas: Area[], source: Caller, isFork: boolean, reusable?: Reusable): void {
    const { process, writer, obstacles } = this.capture;
    using cleanup = new Cleanup();
    const pages = findPages(areas, source.memory.pid);
    const store = (group: Area[]) => {
      const backed = group.map((area) => this.backings.resolve(area, source));
      if (isFork) makeReadable(backed, source);
      else obstacles.push(...findUnreadable(backed, source));
      let wanted = obstacles.length > 0 ? [] : backed.flatMap((item) => pagesOf(item, pages));
      const unchanged = intersect(wanted, reusable?.unwritten ?? []);
      if (reusable && unchanged.length > 0) {
        wanted = subtract(wanted, unchanged);
        process.pages = process.pages.concat(intersect(unflatten(reusable.pages), unchanged));
      }
      process.mappings = process.mappings.concat(backed.map(({ mapping }) => mapping));
      return cleanup.use(writer.storePages(source.memory, wanted));
    };
    // Most pages are anonymous, and are copied while we open the files of the other mappings.
    const drains = [areas.filter(isPlainAnonymous), areas.filter((a) => !isPlainAnonymous(a))].map(
      store,
    );
    for (const drain of drains.reverse()) process.pages = process.pages.concat(drain.finish());
    process.guards = process.guards.concat(pages.guards);
  }
}

/** The only way to read a page that the pager has yet to supply obeys protections. */
function protectedParts(backed: readonly Backed[]): Range[] {
  return backed.flatMap(({ mapping, store }) =>
    typeof store === 'string' || mapping.protection & C.PROT_READ ? [] : [store],
  );
}

function makeReadable(backed: readonly Backed[], doppelganger: Caller): void {
  for (const { start, end } of protectedParts(backed)) {
    doppelganger.tryCall(SYS.mprotect, start, end - start, C.PROT_READ);
  }
}

/** In the target itself we change no protection, since it would stay changed if we died. */
function findUnreadable(backed: readonly Backed[], { memory }: Caller): string[] {
  const isReadable = ({ start, end }: Range) => memory.tryRead(start, Number(end - start));
  const remedy = 'capture a copy that was restored with --memory copy';
  return protectedParts(backed)
    .filter((part) => ![...pieces(part, PROBE_SIZE)].every(isReadable))
    .map(({ start }) => `the mapping at ${hex(start)} is inaccessible and the pager's; ${remedy}`);
}
