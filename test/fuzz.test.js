// Random input for the RPC, control lines and the readers of /proc.
import fc from 'fast-check';
import t from 'tap';
import { ForkuError } from '../dist/errors.js';
import { makePipe } from '../dist/linux/fd.js';
import { parseMaps, parseSmaps } from '../dist/linux/maps.js';
import { printable } from '../dist/linux/names.js';
import { Fields, parseStat } from '../dist/linux/procfs.js';
import { LineReader, parseControlLine, parseFosterLine } from '../dist/monitord/lines.js';
import { REQUEST } from '../dist/rpc/wire.js';
import {
  exchange,
  captureCall,
  compile,
  connect,
  descriptorCount,
  startMonitor,
  stateOf,
  survives,
  tempDir,
  until,
  unusedPid,
} from './support/index.js';
import { holdsFor } from './support/random.js';

const monitor = await startMonitor(t);

const TRAPS = ['\n', ' ', ') ', '\t', ' (deleted)', '\\012', 'Rss: 9', 'VmFlags: io', 'State:\tZ'];
const byte = fc.integer({ min: 1, max: 255 }).map((code) => String.fromCharCode(code));
const oddText = fc.string({ unit: fc.oneof(byte, fc.constantFrom(...TRAPS)) });

t.test('maps and smaps, whatever the files are called', async (t) => {
  const path = oddText.map((name) => `/${name.replaceAll('\n', '\\012')}`);
  const area = fc.record({ path: fc.oneof(path, fc.constant('')), rss: fc.nat(2) });
  holdsFor(t, [fc.array(area)], (areas) => {
    const heading = ({ path }, index) => `${index}000-${index}fff rw-p 00 08:01 7     ${path}\n`;
    const details = ({ rss }) => `Size: 4 kB\nRss: ${rss} kB\nSwap: 0 kB\nVmFlags: rd wr \n`;
    const maps = parseMaps(areas.map(heading).join(''));
    const smaps = parseSmaps(areas.map((a, index) => heading(a, index) + details(a)).join(''));
    const isRight = ({ path, rss }, index) =>
      maps[index].path === path &&
      smaps[index].path === path &&
      smaps[index].flags === 'rd wr' &&
      smaps[index].populated === rss > 0;
    return maps.length === areas.length && smaps.length === areas.length && areas.every(isRight);
  });
});

t.test('stat and status, whatever the process is called', async (t) => {
  const numbers = Array.from({ length: 49 }, (_, index) => index + 4).join(' ');
  holdsFor(t, [oddText], (name) => {
    const { state, flags, envEnd } = parseStat(`1 (${name}) S ${numbers}\n`);
    const status = new Fields(`Name:\t${name.replaceAll('\n', '\\n')}\nState:\tS\nUid:\t1\t2\n`);
    return (
      `${state} ${flags} ${envEnd} ${status.get('State')} ${status.numbers('Uid')}` ===
      'S 9 51 S 1,2'
    );
  });
});

t.test('no bytes reach a terminal as control characters', async (t) =>
  holdsFor(t, [fc.uint8Array()], (bytes) => !/\p{Cc}/u.test(printable(bytes))),
);

t.test('any bytes written to the tree give requests or an error of our own', async (t) => {
  const text = fc.string({ unit: fc.constantFrom(...'0019 \n\r\t-x.\0\ufeffé') });
  const chunk = fc.oneof(
    fc.uint8Array({ maxLength: 5000 }),
    text.map((s) => Buffer.from(s)),
  );
  const isPid = (pid) => Number.isInteger(pid) && pid > 0 && pid < 2 ** 31;
  const orRefused = (action) => {
    try {
      return action();
    } catch (error) {
      return error instanceof ForkuError;
    }
  };
  const parses = (words) =>
    orRefused(() => isPid(parseControlLine(words).pid)) &&
    orRefused(() => isPid(parseFosterLine(words)));
  holdsFor(t, [fc.array(chunk)], (chunks) => {
    const reader = new LineReader(2);
    return (
      chunks.every((bytes) => orRefused(() => reader.write(bytes).every(parses))) &&
      reader.end().every(parses)
    );
  });
});

t.test('lines survive being cut into full buffers', async (t) => {
  const line = fc.tuple(fc.nat().map(String), fc.stringMatching(/^[a-zé€]{1,9}$/));
  holdsFor(
    t,
    [fc.array(line, { minLength: 500, maxLength: 900 })],
    (lines) => {
      const bytes = Buffer.from(lines.map((words) => `${words.join(' ')}\n`).join(''));
      const [reader, read] = [new LineReader(2), []];
      for (let at = 0; at < bytes.length; at += 4096)
        read.push(...reader.write(bytes.subarray(at, at + 4096)));
      return JSON.stringify(read) === JSON.stringify(lines);
    },
    20,
  );
});

/** A bug of ours shows as a SYSTEM error, and a crash as NO_MONITOR. */
const isOrderly = (reply) => !['SYSTEM', 'NO_MONITOR'].includes(reply.code);

/** Whether these bytes would stop the monitor, or name a process that is not the test's. */
function reachesOut(bytes) {
  try {
    return ['stop', 'capture', 'captureSelf', 'restore'].includes(REQUEST.decode(bytes).call);
  } catch {
    return false;
  }
}

t.test('every packet gets one orderly reply, and attached descriptors are closed', async (t) => {
  const connection = connect(t, monitor);
  await connection.call({ status: {} }, 'status');
  const before = descriptorCount(monitor.process.pid);
  const pipe = makePipe();
  const valid = REQUEST.encode({ id: 1, launch: { snapshot: { pid: 1, name: 'a' }, options: {} } });
  const damaged = fc
    .tuple(fc.nat(valid.length - 1), fc.nat(255))
    .map(([at, value]) => Uint8Array.from(valid).with(at, value));
  const packet = fc.oneof(fc.uint8Array(), damaged).filter((b) => !reachesOut(b));
  holdsFor(
    t,
    [packet, fc.nat(2)],
    (bytes, count) =>
      isOrderly(
        exchange(
          connection,
          bytes,
          pipe.slice(0, count).map((end) => end.number),
        ),
      ),
    2000,
  );
  await t.resolves(until('closing', () => descriptorCount(monitor.process.pid) <= before));
});

t.test('well-formed calls with wild values harm neither monitor nor process', async (t) => {
  const target = await monitor.start(t, [compile('store'), 1]);
  const { pid, name } = await captureCall(monitor, target.pid);
  const number = fc.oneof(fc.nat(5), fc.constantFrom(2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1));
  const who = fc.constantFrom(pid, pid, pid, 0, unusedPid(), 2 ** 31, 2 ** 32 - 1);
  const numbers = fc.array(number, { maxLength: 3 });
  const options = fc.record(
    {
      memory: number,
      inheritFds: numbers,
      fosterFds: fc.boolean(),
      samePid: fc.boolean(),
      argumentCount: number,
    },
    { requiredKeys: [] },
  );
  const request = fc.oneof(
    fc.record({
      capture: fc.record({ pid: who, name: oddText, dropFds: numbers, track: fc.boolean() }),
    }),
    fc.record({
      restore: fc.record({ snapshot: fc.constant({ pid, name }), foster: who, options }),
    }),
    fc.record({ remove: fc.record({ pid: who, name: oddText }), version: number }),
  );
  const connection = connect(t, monitor);
  holdsFor(t, [request], (value) => isOrderly(exchange(connection, REQUEST.encode(value))), 300);
  t.equal(await target.ask('get'), 'holds 1');
});

t.test('a fate from a later version is refused, not taken for a stop', async (t) => {
  const target = await monitor.start(t, [compile('store'), 1]);
  const bytes = Buffer.from(
    REQUEST.encode({ capture: { pid: target.pid, name: 'a', fate: 'KILL' } }),
  );
  bytes[bytes.length - 1] = 9;
  t.has(exchange(connect(t, monitor), bytes), { code: 'UNKNOWN_REQUEST' });
  t.not(stateOf(target.pid), 'T');
});

for (const name of ['x) Z 0 0\n', '\x1b[2J', 'forku-pager']) {
  t.test(`odd file and thread names, in a process called ${JSON.stringify(name)}`, async (t) => {
    const snapshot = await survives(t, monitor, [compile('odd_names'), name], { cwd: tempDir(t) });
    t.notMatch((await monitor.read(snapshot)).replaceAll('\n', ''), /\p{Cc}/u);
  });
}
