// Reports and differences, as tables.
import type { DescriptorReport } from '../examine/descriptors.js';
import type { Changes, Difference } from '../examine/diff.js';
import type { MappingReport, Report, ThreadReport } from '../examine/report.js';
import { formatTable, type Cell } from './output.js';

const INDENT = '  ';
// prettier-ignore
const REGISTER_ROWS = [
  ['rip', 'rsp', 'rbp', 'eflags'], ['rax', 'rbx', 'rcx', 'rdx'], ['rsi', 'rdi', 'r8', 'r9'],
  ['r10', 'r11', 'r12', 'r13'], ['r14', 'r15', 'fs_base', 'gs_base'],
];

function section(title: string, rows: Cell[][], heading?: string): string {
  if (rows.length === 0) return '';
  return `\n${title}\n${formatTable(heading ? [heading.split(' '), ...rows] : rows, INDENT)}`;
}

function activity({ call }: ThreadReport): string {
  return call ? `in ${call.name}(${call.arguments.join(', ')})` : 'running';
}

function formatThread(thread: ThreadReport): string {
  const { tid, name, registers, blocked, pending } = thread;
  const rows = REGISTER_ROWS.map((names) => names.flatMap((each) => [each, registers[each] ?? '']));
  const signals = Object.entries({ blocked, pending }).filter(([, names]) => names.length > 0);
  const lines = signals.map(([label, names]) => `${INDENT}${label}: ${names.join(' ')}\n`);
  return section(`Thread ${tid} (${name}), ${activity(thread)}`, rows) + lines.join('');
}

const mappingRow = (m: MappingReport): Cell[] => [
  `${m.start}-${m.end}`,
  m.permissions,
  m.offset,
  m.storedPages,
  m.name,
];

function descriptorRow({
  number,
  kind,
  flags,
  label,
  sharesWith,
  details,
}: DescriptorReport): Cell[] {
  const more = sharesWith === null ? details : [`same as ${sharesWith}`];
  return [number, kind, flags.join('|'), more.length > 0 ? `${label} (${more.join(', ')})` : label];
}

export function formatReport(report: Report): string {
  const { signals, timers } = report;
  const facts = [
    ['Process', `${report.pid}: ${report.command}`],
    ['Directory', report.directory],
    ['Captured', `${report.capturedAt}, on Linux ${report.kernel}`],
    ['Pages', `${report.presentPages} stored, of ${report.totalPages}`],
    ...(signals.pending.length > 0 ? [['Pending', signals.pending.join(' ')]] : []),
    ...report.notes.map((note) => ['Not restored', note]),
  ];
  return [
    formatTable(facts),
    ...report.threads.map(formatThread),
    section('Mappings', report.mappings.map(mappingRow), 'ADDRESSES ACCESS OFFSET STORED NAME'),
    section('Descriptors', report.descriptors.map(descriptorRow), 'FD KIND FLAGS FILE'),
    section(
      'Signals',
      signals.handlers.map((h) => [h.signal, h.handler, h.flags.join('|')]),
      'SIGNAL HANDLER FLAGS',
    ),
    section(
      'Timers',
      timers.map((t) => [t.name, t.clock, t.signal ?? '-', `${t.remaining} s`, `${t.interval} s`]),
      'TIMER CLOCK SIGNAL REMAINING INTERVAL',
    ),
  ].join('');
}

function changeRows<T>(
  { added, removed, changed }: Changes<T>,
  row: (item: T) => Cell[],
): Cell[][] {
  return [
    ...removed.map((item) => ['removed', ...row(item)]),
    ...added.map((item) => ['added', ...row(item)]),
    ...changed.flatMap(({ before, after }) => [
      ['was', ...row(before)],
      ['now', ...row(after)],
    ]),
  ];
}

/** Empty if nothing differs. */
export function formatDifference({ mappings, pages, descriptors, threads }: Difference): string {
  const threadRow = (t: ThreadReport): Cell[] => [
    t.tid,
    t.name,
    `at ${t.registers.rip}`,
    activity(t),
  ];
  const pageRows = pages.ranges.map(({ start, end, pages: count, mapping }) => [
    `${start}-${end}`,
    count,
    mapping,
  ]);
  return [
    section('Mappings', changeRows(mappings, mappingRow)),
    section(`Pages: ${pages.count} changed`, pageRows),
    section('Descriptors', changeRows(descriptors, descriptorRow)),
    section('Threads', changeRows(threads, threadRow)),
  ]
    .join('')
    .slice(1);
}
