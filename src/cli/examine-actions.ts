// What the commands of examine.ts do.
import { ForkuError } from '../errors.js';
import { writeCore } from '../examine/core.js';
import { difference } from '../examine/diff.js';
import { reportOf } from '../examine/report.js';
import { openSnapshot } from '../examine/source.js';
import { writeAtomically } from '../image/atomic.js';
import { printJson, say } from './output.js';
import { ProgressLine } from './progress.js';
import type { Common } from './snapshots.js';
import { formatDifference, formatReport } from './tables.js';

export async function inspect(path: string, { mount, json }: Common): Promise<void> {
  using source = await openSnapshot(path, { mount, purpose: 'describe' });
  const report = reportOf(source.view.state);
  if (json) printJson(report);
  else process.stdout.write(formatReport(report));
}

export async function diff(first: string, second: string, { mount, json }: Common): Promise<void> {
  using a = await openSnapshot(first, { mount, purpose: 'examine' });
  using b = await openSnapshot(second, { mount, purpose: 'examine' });
  const found = difference(a.view, b.view);
  if (json) return printJson(found);
  const text = formatDifference(found);
  if (text) process.stdout.write(text);
  else say('no differences');
}

export async function core(path: string, file: string, { mount }: Common): Promise<void> {
  if (file === '-')
    throw new ForkuError('BAD_REQUEST', 'a core file is sparse, and cannot be streamed');
  using source = await openSnapshot(path, { mount, purpose: 'examine' });
  using progress = new ProgressLine('writing');
  try {
    writeAtomically(file, (fd) => writeCore(source.view, fd, progress.report));
  } catch (error) {
    throw ForkuError.from(error).within(`cannot write ${file}`);
  }
}
