// What `forku inspect` tells. It is plain JSON: addresses and registers are hexadecimal strings.
import { C, STRUCT } from '../generated/abi.js';
import type { Mapping, Process, SnapshotState, Thread, Timer } from '../generated/proto.js';
import { flagNames, hex, printable, signalName, syscallName } from '../linux/names.js';
import { sizeOf, slice } from '../linux/ranges.js';
import { unpack } from '../linux/struct.js';
import { ARGUMENT_REGISTERS, isInterrupted, PAGE_SIZE, unpackRegisters } from '../linux/x86-64.js';
import { processOf } from '../model/snapshot.js';
import { factsOf } from '../model/summary.js';
import { signalOf } from '../state/signals.js';
import { describeDescriptors, type DescriptorReport } from './descriptors.js';
import { clockName, seconds, signalsIn } from './words.js';

export interface ThreadReport {
  tid: number;
  name: string;
  /** The system call that it was blocked in; null if it was running. */
  call: { name: string; arguments: string[] } | null;
  registers: Record<string, string>;
  blocked: string[];
  pending: string[];
}

export interface MappingReport {
  start: string;
  end: string;
  /** As in /proc/PID/maps, such as rw-p. */
  permissions: string;
  offset: string;
  storedPages: number;
  name: string;
}

export interface HandlerReport {
  signal: string;
  /** An address, SIG_IGN or SIG_DFL. */
  handler: string;
  flags: string[];
}

export interface TimerReport {
  name: string;
  clock: string;
  signal: string | null;
  /** Seconds, in decimal. */
  remaining: string;
  interval: string;
}

export interface Report {
  pid: number;
  command: string;
  directory: string;
  capturedAt: string;
  pauseMicros: number;
  kernel: string;
  totalPages: number;
  presentPages: number;
  namespaces: { kind: string; device: string; inode: string }[];
  threads: ThreadReport[];
  mappings: MappingReport[];
  descriptors: DescriptorReport[];
  signals: { handlers: HandlerReport[]; pending: string[] };
  timers: TimerReport[];
  notes: string[];
}

const HANDLER_FLAGS = [
  'SA_SIGINFO',
  'SA_RESTART',
  'SA_ONSTACK',
  'SA_NODEFER',
  'SA_RESETHAND',
] as const;
const CHILD_FLAGS = ['SA_NOCLDSTOP', 'SA_NOCLDWAIT'] as const;
const INTERVAL_TIMERS = [
  { name: 'ITIMER_REAL', clock: 'real time', signal: 'SIGALRM' },
  { name: 'ITIMER_VIRTUAL', clock: 'user time', signal: 'SIGVTALRM' },
  { name: 'ITIMER_PROF', clock: 'user and system time', signal: 'SIGPROF' },
];

const pendingNames = (infos: Uint8Array[]): string[] => infos.map(signalOf).map(signalName);

function describeThread(thread: Thread): ThreadReport {
  const registers = unpackRegisters(thread.registers);
  const call = {
    name: syscallName(Number(registers.orig_rax)),
    arguments: ARGUMENT_REGISTERS.map((name) => hex(registers[name])),
  };
  return {
    tid: thread.tid,
    name: printable(thread.name),
    call: isInterrupted(registers) ? call : null,
    registers: Object.fromEntries(
      Object.entries(registers).map(([name, value]) => [name, hex(value)]),
    ),
    blocked: signalsIn(thread.signalMask),
    pending: pendingNames(thread.pendingSignals),
  };
}

export function mappingName({ backing, index, label }: Mapping, process: Process): string {
  if (backing === 'FILE') return printable(process.files[index]?.path ?? '');
  return backing === 'OBJECT'
    ? `(nameless) ${printable(process.objects[index]?.name ?? '')}`
    : printable(label);
}

function describeMapping(mapping: Mapping, process: Process): MappingReport {
  const letter = (bit: number, yes: string): string => (mapping.protection & bit ? yes : '-');
  const access = letter(C.PROT_READ, 'r') + letter(C.PROT_WRITE, 'w') + letter(C.PROT_EXEC, 'x');
  return {
    start: hex(mapping.start),
    end: hex(mapping.end),
    permissions: access + (mapping.shared ? 's' : 'p'),
    offset: hex(mapping.offset),
    storedPages: Number(sizeOf(slice(process.pages, mapping)) / PAGE_SIZE),
    name: mappingName(mapping, process),
  };
}

function describeHandlers({ actions }: Process): HandlerReport[] {
  return actions.flatMap(({ signal, action }) => {
    const { handler, flags } = unpack(STRUCT.kernel_sigaction, action);
    const names = flagNames(Number(BigInt.asUintN(32, flags)), [...HANDLER_FLAGS, ...CHILD_FLAGS]);
    if (handler === 0n && names.length === 0) return [];
    const what = handler > 1n ? hex(handler) : handler ? 'SIG_IGN' : 'SIG_DFL';
    return { signal: signalName(signal), handler: what, flags: names };
  });
}

function describeTimer({
  posix,
  id,
  clock,
  notify,
  signal,
  remaining,
  interval,
}: Timer): TimerReport {
  const own = {
    name: `timer ${id}`,
    clock: clockName(clock),
    signal: notify === C.SIGEV_NONE ? null : signalName(signal),
  };
  return {
    ...((!posix && INTERVAL_TIMERS[id]) || own),
    remaining: seconds(remaining),
    interval: seconds(interval),
  };
}

export function reportOf(state: SnapshotState): Report {
  const process = processOf(state);
  const { command, capturedAt, pauseMicros, totalPages, presentPages, notes } = factsOf(state);
  return {
    ...{ pid: process.pid, command, directory: printable(process.context?.directory ?? '') },
    ...{ capturedAt, pauseMicros, kernel: printable(state.machine?.kernel ?? '') },
    ...{ totalPages: Number(totalPages), presentPages: Number(presentPages) },
    namespaces: (process.identity?.namespaces ?? []).map(({ kind, device, inode }) => {
      return { kind: printable(kind), device: String(device), inode: String(inode) };
    }),
    threads: process.threads.map(describeThread),
    mappings: process.mappings.map((mapping) => describeMapping(mapping, process)),
    descriptors: describeDescriptors(process),
    signals: { handlers: describeHandlers(process), pending: pendingNames(process.pendingSignals) },
    timers: process.timers.map(describeTimer),
    notes,
  };
}
