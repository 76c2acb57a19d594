// What `cat` and `forku list` say about a snapshot.
import type { Process, SnapshotState, Summary } from '../generated/proto.js';
import { printable } from '../linux/names.js';
import { sizeOf } from '../linux/ranges.js';
import { PAGE_SIZE } from '../linux/x86-64.js';
import { extentsOf, processOf } from './snapshot.js';

const LABEL_WIDTH = 15;
const MAX_COMMAND = 4096;

export type Facts = Omit<Summary, 'pid' | 'name' | 'path' | 'storedBytes'>;

export function commandOf(process: Process): string {
  return process.arguments.map(printable).join(' ').trimEnd().slice(0, MAX_COMMAND);
}

export function factsOf(state: SnapshotState): Facts {
  const process = processOf(state);
  return {
    command: commandOf(process),
    capturedAt: new Date(Number(state.capturedAt)).toISOString(),
    pauseMicros: state.pauseMicros,
    totalPages: sizeOf(process.mappings) / PAGE_SIZE,
    presentPages: (sizeOf(extentsOf(state)) + PAGE_SIZE - 1n) / PAGE_SIZE,
    threads: process.threads.length,
    mappings: process.mappings.length,
    descriptors: process.descriptors.length,
    notes: process.notes.map(printable),
  };
}

export function metadataText(state: SnapshotState): string {
  const facts = factsOf(state);
  const namespaces = processOf(state).identity?.namespaces ?? [];
  const lines: [string, string | number | bigint][] = [
    ['Total pages', facts.totalPages],
    ['Present pages', facts.presentPages],
    ['Command line', facts.command],
    ['Captured at', facts.capturedAt],
    ['Pause', `${(facts.pauseMicros / 1000).toFixed(3)} ms`],
    ['Threads', facts.threads],
    ['Mappings', facts.mappings],
    ['Descriptors', facts.descriptors],
    ['Namespaces', printable(namespaces.map((n) => `${n.kind}=${n.device}:${n.inode}`).join(' '))],
    ...facts.notes.map((note): [string, string] => ['Not restored', note]),
  ];
  return lines.map(([label, value]) => `${label.padEnd(LABEL_WIDTH)}: ${value}\n`).join('');
}
