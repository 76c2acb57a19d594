// What is refused about an image, and what is made to fit.
import {
  copyFileSync,
  readFileSync,
  renameSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { chownSync, rmSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { ForkuError } from '../dist/errors.js';
import { reportOf } from '../dist/examine/report.js';
import { buildPlan } from '../dist/execu/plan.js';
import { HEADER, decodeHeader } from '../dist/image/format.js';
import { decodeMetadata } from '../dist/image/validate.js';
import { editImage, imageOf, splitImage } from './support/images.js';
import {
  PYTHON,
  ROOT,
  SPARE_UID,
  compile,
  needsRoot,
  passes,
  refuses,
  startMonitor,
  tempDir,
} from './support/index.js';

const monitor = await startMonitor(t);
const image = await imageOf(t, monitor, [compile('vdso')]);
const bytes = readFileSync(image);
const PLAN = { share: false, inheritFds: [], isolation: 'NONE' };

/** Refused by execu and by import alike, with a running foster left as it was. */
async function refusedEverywhere(t, path, reason) {
  refuses(t, await monitor.execu(t, path).finish(), 125, reason);
  const foster = await monitor.start(t, [compile('minimal')]);
  refuses(t, await monitor.restoreInto(t, foster.pid, path), 125, reason);
  await passes(t, foster, 'the foster');
}

const flipped = (at) => bytes.map((byte, index) => (index === at ? byte ^ 0x10 : byte));
const { dataStart } = decodeHeader(bytes);
for (const [name, content, reason] of [
  ['another kind of file', Buffer.from('#!/bin/sh\n'), /not a forku image/],
  ['a bad header', flipped(13), /damaged: its header/],
  ['bad metadata', flipped(200), /damaged: its metadata/],
  ['a bad page', flipped(Number(dataStart) + 5000), /damaged: its data/],
  ['a cut header', bytes.subarray(0, 20), /cut short/],
  ['a cut end', bytes.subarray(0, -1), /cut short/],
  ['more after the end', Buffer.concat([bytes, Buffer.of(0)]), /follows its end/],
  ['a newer format', flipped(HEADER.fields.version.offset), /format 17, newer than 1; upgrade/],
]) {
  t.test(name, async (t) => {
    const path = join(tempDir(t), 'bad');
    writeFileSync(path, content);
    await refusedEverywhere(t, path, reason);
    const before = await monitor.json(t, ['list']);
    refuses(t, await monitor.forku(t, ['import', '-', 'bad'], { input: content }), 1, reason);
    t.strictSame(await monitor.json(t, ['list']), before);
  });
}

t.test('a library is known by its content', async (t) => {
  const build = (version) => compile('library', ['-shared', '-fPIC', `-DVERSION=${version}`]);
  const path = join(tempDir(t), 'libversion.so');
  copyFileSync(build(1), path);
  const program = [compile('uses_library'), path];
  const [plain, bundled] = [
    await imageOf(t, monitor, program),
    await imageOf(t, monitor, program, ['--bundle']),
  ];
  const { atime, mtime } = statSync(path);

  copyFileSync(build(1), `${path}.new`);
  renameSync(`${path}.new`, path);
  await passes(t, monitor.execu(t, plain), 'the same bytes under another inode will do');

  copyFileSync(build(2), path);
  utimesSync(path, atime, mtime);
  await refusedEverywhere(t, plain, /libversion.so, which it maps, has changed/);
  await passes(t, monitor.execu(t, bundled), 'a bundle brings its own');
});

t.test(
  'a CPU that lacks instructions is refused, one that lacks other things is not',
  async (t) => {
    const having = (flag) => editImage(t, image, ({ machine }) => machine.cpuFeatures.push(flag));
    await refusedEverywhere(t, having('avx1024'), /this CPU lacks avx1024/);
    await passes(t, monitor.execu(t, having('some_errata_fix')));
  },
);

t.test("another kernel's vDSO", async (t) => {
  const foreign = editImage(t, image, ({ machine }) => {
    const start = machine.vdso.indexOf(Buffer.from('GCC: '));
    machine.vdso[start < 0 ? 15 : start] ^= 1;
  });
  const copy = monitor.execu(t, foreign);
  await passes(t, copy, 'is made to fit');
  const lacking = editImage(t, image, ({ machine }) => {
    machine.vdso.write('__vdso_getcpx', machine.vdso.indexOf('__vdso_getcpu'));
  });
  await refusedEverywhere(t, lacking, /vDSO.* cannot be made to fit.*getcpx/);
});

t.test('a clock that would run backwards carries on', needsRoot('a time namespace'), async (t) => {
  const ahead = ['unshare', '--time', '--monotonic', 90_000_000, '--boottime', 90_000_000];
  const parent = await monitor.start(t, [...ahead, '--fork', '--kill-child', compile('monotonic')]);
  const pid = Number(readFileSync(`/proc/${parent.pid}/task/${parent.pid}/children`, 'utf8'));
  const { path } = await monitor.json(t, ['snapshot', pid, 'ahead']);
  await passes(t, monitor.execu(t, path), 'from the tree');
  const exported = join(tempDir(t), 'ahead');
  await monitor.forku(t, ['export', path, exported]);
  await passes(t, monitor.execu(t, exported), 'from an image');
  await passes(t, monitor.execu(t, exported, { flags: ['--same-pid'] }), 'with --same-pid');
});

t.test("root opens a target's paths with the target's rights", needsRoot('setpriv'), async (t) => {
  const dir = tempDir(t);
  const [mapped, secret] = [join(dir, 'mapped'), join(dir, 'secret')];
  const SIZE = 2 << 20;
  for (const path of [mapped, secret]) writeFileSync(path, Buffer.alloc(SIZE), { mode: 0o600 });
  for (const path of [dir, mapped]) chownSync(path, SPARE_UID, SPARE_UID);
  const script = `import mmap; f = open("${mapped}", "r+"); m = mmap.mmap(f.fileno(), 0)
print("ready", flush=True); input()`;
  const asUser = ['setpriv', '--reuid', SPARE_UID, '--regid', SPARE_UID, '--clear-groups'];
  const theirs = await imageOf(t, monitor, [...asUser, PYTHON, '-I', '-c', script]);
  t.has(await monitor.forku(t, ['import', theirs, 'honest']), { status: 0 });
  rmSync(mapped);
  symlinkSync(secret, mapped);
  refuses(
    t,
    await monitor.forku(t, ['import', theirs]),
    1,
    /mapped, which it maps, cannot be opened/,
  );
  t.has(await monitor.forku(t, ['import', image, 'own']), { status: 0 }, "root's own still opens");
});

t.test('counts and sizes have limits', async (t) => {
  const empties = Buffer.alloc(10_000_000, Buffer.of(0x2a, 0));
  const wrap = (inner) => {
    const length = [0, 7, 14, 21].map(
      (shift) => ((inner.length >> shift) & 0x7f) | (shift < 21 ? 0x80 : 0),
    );
    return Buffer.concat([Buffer.of(0x0a, ...length), inner]);
  };
  t.throws(() => decodeMetadata(wrap(wrap(empties)), 0n), /over 4000000 entries/);
  const outside = editImage(t, image, (_, process) => process.mappings.splice(1, 8));
  await refusedEverywhere(t, outside, /damaged: its pages make no sense/);
});

t.test('any metadata gives a plan, or a ForkuError', async (t) => {
  const { metadata, dataSize } = splitImage(bytes);
  const edits = fc.array(fc.tuple(fc.nat(metadata.length - 1), fc.nat(255)), { maxLength: 4 });
  const outcomes = { accepted: 0, refused: 0 };
  const property = fc.property(edits, (changes) => {
    const mutant = Buffer.from(metadata);
    for (const [at, byte] of changes) mutant[at] = byte;
    try {
      const { state } = decodeMetadata(mutant, dataSize);
      reportOf(state);
      buildPlan(state, PLAN);
      outcomes.accepted++;
    } catch (error) {
      if (!(error instanceof ForkuError)) throw error;
      outcomes.refused++;
    }
  });
  fc.assert(property, { numRuns: 600, seed: 1 });
  t.ok(outcomes.accepted > 0 && outcomes.refused > 0, JSON.stringify(outcomes));
});

t.test('version 1 of the format still opens', async (t) => {
  const head = readFileSync(join(ROOT, 'test/fixtures/version-1.head'));
  const { metadataSize, dataSize } = decodeHeader(head);
  const { state } = decodeMetadata(
    head.subarray(HEADER.size, HEADER.size + metadataSize),
    dataSize,
  );
  const expected = JSON.parse(readFileSync(join(ROOT, 'test/fixtures/version-1.json'), 'utf8'));
  t.hasStrict(reportOf(state), expected);
});
