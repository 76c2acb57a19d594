// Goes through the target's descriptor table, during the pause.
import { fstatSync } from 'node:fs';
import { Cleanup } from '../../cleanup.js';
import { ForkuError } from '../../errors.js';
import { C, SYS } from '../../generated/abi.js';
import type { OpenFile } from '../../generated/proto.js';
import { printable } from '../../linux/names.js';
import { syscall, trySyscall } from '../../linux/native.js';
import { borrowFd } from '../../linux/pidfd.js';
import { Fields, fromBytes, listNumbers, readLink, toBytes } from '../../linux/procfs.js';
import type { Caller } from '../../tracee/remote.js';
import type { Capture } from '../kind.js';
import { isTerminalPath } from '../terminal.js';
import { obstacle, type Found, type Survey } from './kind.js';
import { DESCRIPTOR_KINDS, groupsOf } from './kinds.js';
import { parseLocks } from './locks.js';
import { pathKind } from './path.js';

/** When all three are one terminal, a duplicate is most likely a saved stdout. */
const STDIO_BY_PREFERENCE = [1, 2, 0];
export const LAST_STDIO = 2;
/** Where shells keep a descriptor that a redirection has displaced. */
const SHELL_SAVED = { first: 10, last: 254 };

interface Entry {
  number: number;
  link: string;
  info: Fields;
  flags: number;
}

function listEntries(capture: Capture): Entry[] {
  const directory = `/proc/${capture.hold.pid}`;
  return listNumbers(`${directory}/fd`).map((number) => {
    const info = Fields.read(`${directory}/fdinfo/${number}`);
    const link = capture.ownPath(readLink(`${directory}/fd/${number}`));
    return { number, link, info, flags: info.number('flags', 8) };
  });
}

/** Gathers the descriptors of each open file. kcmp orders files, so this takes n log n calls. */
function byOpenFile(entries: readonly Entry[], pid: number): Entry[][] {
  const compare = (a: Entry, b: Entry): number => {
    if (a.link !== b.link) return a.link < b.link ? -1 : 1;
    const args = [pid, pid, C.KCMP_FILE, a.number, b.number];
    return [0, -1, 1][syscall('cannot compare descriptors', SYS.kcmp, ...args)] ?? 1;
  };
  const files: [Entry, ...Entry[]][] = [];
  for (const entry of entries.toSorted(compare)) {
    const last = files.at(-1);
    if (last && compare(last[0], entry) === 0) last.push(entry);
    else files.push([entry]);
  }
  return files.sort((a, b) => a[0].number - b[0].number);
}

function nameUnknown({ link, stat }: Found): string {
  if (link.startsWith('anon_inode:')) {
    const name = link.replace(/^anon_inode:\[?|\]$/g, '');
    return `${/^[aeio]/.test(name) ? 'an' : 'a'} ${name}`;
  }
  return stat.isCharacterDevice() ? `the device ${link}` : link;
}

class TableSurvey implements Survey, Disposable {
  readonly cleanup = new Cleanup();
  private readonly memo = new Map<string, unknown>();
  private readonly groups = new Map<string, number>();
  private readonly terminals = new Map<bigint, number>();
  private readonly entries: Entry[];
  private readonly mount: string | undefined;

  constructor(
    readonly capture: Capture,
    readonly caller: Caller,
  ) {
    this.entries = listEntries(capture);
    this.mount = capture.options.mount && fromBytes(Buffer.from(`${capture.options.mount}/`));
  }

  once<T>(key: string, make: () => T): T {
    if (!this.memo.has(key)) this.memo.set(key, make());
    return this.memo.get(key) as T;
  }

  note(number: number, text: string): void {
    this.capture.process.notes.push(`descriptor ${number}: ${text}`);
  }

  run(): void {
    const { process, hold, options } = this.capture;
    const kept = this.entries.filter(({ number }) => !options.dropFds.includes(number));
    const dropped = this.entries.filter(({ number }) => options.dropFds.includes(number));
    const firstNumber = new Map<OpenFile, number>();
    for (const sharers of [...byOpenFile(kept, hold.pid), ...dropped.map((entry) => [entry])]) {
      const file = this.captureFile(sharers);
      const openFile = process.openFiles.push(file) - 1;
      firstNumber.set(file, sharers[0]?.number ?? 0);
      for (const { number, flags } of sharers) {
        process.descriptors.push({ number, openFile, closeOnExec: (flags & C.O_CLOEXEC) !== 0 });
      }
    }
    process.descriptors.sort((a, b) => a.number - b.number);
    for (const { kind, files } of groupsOf(process.openFiles)) {
      for (const file of kind.isCutOff?.(files) ? files : []) {
        const text = `the other end of this ${file.label} is not captured, and will have hung up`;
        this.note(firstNumber.get(file) ?? 0, text);
      }
    }
  }

  private isInTree(link: string): boolean {
    return this.mount !== undefined && `${link}/`.startsWith(this.mount);
  }

  /** A shell that runs `echo "$$ name" > sn/control` has its real stdout put aside just then. */
  private displacedStdout(): number | undefined {
    if (!this.entries.some(({ number, link }) => number === 1 && this.isInTree(link)))
      return undefined;
    return this.entries.findLast(
      ({ number, flags }) =>
        number >= SHELL_SAVED.first && number <= SHELL_SAVED.last && flags & C.O_CLOEXEC,
    )?.number;
  }

  private captureFile(sharers: readonly Entry[]): OpenFile {
    const entry = sharers[0] as Entry;
    const { number, link, info } = entry;
    const has = (wanted: number | undefined): boolean => sharers.some((s) => s.number === wanted);
    const displaced = has(this.once('displaced', () => this.displacedStdout()));
    const file: OpenFile = {
      flags: entry.flags & ~C.O_CLOEXEC,
      label: printable(toBytes(link)),
      group: this.groupOf(`descriptor ${number}`),
      stdio: displaced ? 1 : (STDIO_BY_PREFERENCE.find(has) ?? -1),
      locks: parseLocks(info),
      signalsSelf: false,
      signal: 0,
    };
    const dropped = this.capture.options.dropFds.includes(number);
    if (dropped) this.capture.dropped.add(`${info.get('ino')}:${link}`);
    if (dropped || this.isInTree(link)) {
      const why = dropped ? 'dropped' : "a file in the monitor's own tree";
      if (file.stdio < 0) this.note(number, `${file.label} is left out (${why})`);
      return file;
    }
    using fd = borrowFd(this.capture.hold.pidfd, number);
    const found = { ...entry, fd, stat: fstatSync(fd.number, { bigint: true }) };
    try {
      return this.identify(found, file);
    } catch (error) {
      if (!(error instanceof ForkuError) || error.code !== 'UNSUPPORTED') throw error;
      const remedy = `close it, or pass ${sharers.map((s) => `--drop-fd ${s.number}`).join(' ')}`;
      const what = printable(toBytes(error.message));
      if (file.stdio < 0) this.capture.obstacles.push(`descriptor ${number} is ${what}; ${remedy}`);
      return file;
    }
  }

  private identify(found: Found, file: OpenFile): OpenFile {
    if (found.stat.isCharacterDevice() && isTerminalPath(found.link)) {
      // The terminal of stdio, opened anew, follows the foster's like a duplicate.
      if (file.stdio >= 0) this.terminals.set(found.stat.rdev, file.stdio);
      const stdio = file.stdio >= 0 ? file.stdio : this.terminals.get(found.stat.rdev);
      if (stdio !== undefined) return { ...file, stdio };
    }
    const kind = DESCRIPTOR_KINDS.find((candidate) => candidate.matches(found, this));
    if (!kind) throw obstacle(nameUnknown(found));
    // Of stdio, only a named file can come back, and only with --as-captured.
    if (file.stdio >= 0 && kind.name !== pathKind.name && kind.name !== 'channel') return file;
    const signals = {
      signalsSelf: trySyscall(SYS.fcntl, found.fd.number, C.F_GETOWN) === this.capture.hold.pid,
      signal: Math.max(0, trySyscall(SYS.fcntl, found.fd.number, C.F_GETSIG)),
    };
    const { state, label, group } = kind.capture(found, this);
    const parts = {
      label: label?.trimEnd() ?? file.label,
      group: group ? this.groupOf(group) : file.group,
    };
    return { ...file, ...signals, ...parts, kind: kind.name, [kind.name]: state } as OpenFile;
  }

  private groupOf(key: string): number {
    if (!this.groups.has(key)) this.groups.set(key, this.groups.size);
    return this.groups.get(key) ?? 0;
  }

  [Symbol.dispose](): void {
    this.cleanup[Symbol.dispose]();
  }
}

export function surveyDescriptors(caller: Caller, capture: Capture): void {
  using survey = new TableSurvey(capture, caller);
  survey.run();
}
