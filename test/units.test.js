// The pure parts, without a process: ranges, the seccomp interpreter, and the making of plans.
import fc from 'fast-check';
import t from 'tap';
import { chooseRegions } from '../dist/execu/regions.js';
import { C, STRUCT, SYS } from '../dist/generated/abi.js';
import { intersect, pieces, rangeAt, subtract, union } from '../dist/linux/ranges.js';
import { judgeCall } from '../dist/linux/seccomp.js';
import { pack, unpack } from '../dist/linux/struct.js';
import { ARENA_SIZE, chooseArena } from '../dist/plan/arena.js';
import { PlanImage, messageAt } from '../dist/plan/image.js';
import { Steps } from '../dist/plan/steps.js';
import { holdsFor } from './support/random.js';

const range = (start, length) => ({ start: BigInt(start), end: BigInt(start) + BigInt(length) });
const loose = fc.array(
  fc.tuple(fc.nat(40), fc.integer({ min: 1, max: 9 })).map((r) => range(...r)),
);
const list = loose.map(union);
const pointsOf = (ranges) =>
  ranges.flatMap(({ start, end }) =>
    Array.from({ length: Number(end - start) }, (_, i) => start + BigInt(i)),
  );
const same = (a, b) => String(a) === String(b);

t.test('ranges behave as sets of points', async (t) => {
  holdsFor(t, [loose], (ranges) => {
    const sorted = [...new Set(pointsOf(ranges))].sort((a, b) => Number(a - b));
    const joined = union(ranges);
    return (
      same(pointsOf(joined), sorted) && joined.every((r, i) => !i || joined[i - 1].end < r.start)
    );
  });
  holdsFor(t, [list, list], (a, b) => {
    const inB = (point) => pointsOf(b).includes(point);
    return (
      same(pointsOf(intersect(a, b)), pointsOf(a).filter(inB)) &&
      same(
        pointsOf(subtract(a, b)),
        pointsOf(a).filter((point) => !inB(point)),
      ) &&
      pointsOf(a).every((point) => Boolean(rangeAt(b, point)) === inB(point))
    );
  });
});

t.test('an offset moves with the start, however a range is cut', async (t) =>
  holdsFor(t, [list, list], (a, b) => {
    const extents = a.map((r) => ({ ...r, offset: r.start + 100n }));
    const cut = extents.flatMap((extent) => [...pieces(extent, 3n)]);
    const parts = [...intersect(extents, b), ...subtract(extents, b), ...cut];
    return same(pointsOf(cut), pointsOf(a)) && parts.every((p) => p.offset === p.start + 100n);
  }),
);

const filter = (...lines) =>
  Buffer.concat(
    lines.map(([code, k = 0, jt = 0, jf = 0]) => pack(STRUCT.sock_filter, { code, k, jt, jf })),
  );
const LOAD = C.BPF_LD | C.BPF_ABS;
const ALLOW = [C.BPF_RET, C.SECCOMP_RET_ALLOW];
const FAIL = [C.BPF_RET, C.SECCOMP_RET_ERRNO | C.EPERM];
const FIRST_ARGUMENT = STRUCT.seccomp_data.fields.args.offset;

t.test('a seccomp filter is judged by call, argument and action', async (t) => {
  const byCall = filter([LOAD, 0], [C.BPF_JMP | C.BPF_JEQ, SYS.mmap, 0, 1], FAIL, ALLOW);
  t.strictSame(
    [SYS.mmap, SYS.read].map((call) => judgeCall(byCall, call)),
    ['fails', 'allows'],
  );
  const byHighHalf = filter(
    [LOAD, FIRST_ARGUMENT + 4],
    [C.BPF_JMP | C.BPF_JSET, 2 ** 31, 0, 1],
    FAIL,
    ALLOW,
  );
  t.strictSame(
    [-1n, 1n].map((value) => judgeCall(byHighHalf, 0, [value])),
    ['fails', 'allows'],
  );
  const actions = ['LOG', 'TRAP', 'KILL_PROCESS', 'USER_NOTIF'].map(
    (name) => C[`SECCOMP_RET_${name}`],
  );
  t.strictSame(
    actions.map((k) => judgeCall(filter([C.BPF_RET, k]), 0)),
    ['allows', 'kills', 'kills', 'kills'],
  );
});

t.test("a filter's arithmetic is unsigned, of 32 bits", async (t) => {
  const word = fc.bigInt(0n, 2n ** 32n - 1n);
  const exact = {
    ADD: (a, b) => a + b,
    SUB: (a, b) => a - b,
    MUL: (a, b) => a * b,
    DIV: (a, b) => a / b,
    XOR: (a, b) => a ^ b,
  };
  holdsFor(
    t,
    [fc.constantFrom(...Object.keys(exact)), word, word.filter(Boolean)],
    (name, a, b) => {
      const wanted = BigInt.asUintN(32, exact[name](a, b));
      const steps = [
        [LOAD, FIRST_ARGUMENT],
        [C.BPF_ALU | C[`BPF_${name}`], b],
        [C.BPF_JMP | C.BPF_JEQ, wanted, 0, 1],
      ];
      return judgeCall(filter(...steps, ALLOW, FAIL), 0, [a]) === 'allows';
    },
  );
});

t.test('a filter that divides by zero kills, as in the kernel', async (t) =>
  t.equal(judgeCall(filter([C.BPF_ALU | C.BPF_DIV | C.BPF_X], ALLOW), 0), 'kills'),
);

t.test('a plan keeps clear of both address spaces', async (t) => {
  const first = chooseArena([]);
  const second = chooseArena([range(first + ARENA_SIZE - 1n, 1)]);
  const third = chooseArena([range(first, 1)], [range(second, 1)]);
  t.equal(new Set([first, second, third]).size, 3);
  t.throws(() => chooseArena([range(0, 2n ** 47n)]), { code: 'UNSUPPORTED' });
});

t.test('a step is laid out with its data, slots and message', async (t) => {
  const image = new PlanImage(chooseArena([]), 0);
  const [commit, slot, none] = [new Steps(), image.slot(), new Steps()];
  commit.call('it broke', SYS.write, [slot, Buffer.from('data'), 4], { expect: 4 });
  const plan = image.finish({ connect: none, check: none, undo: none, commit }, {});
  const at = (address) => plan.bytes.subarray(Number(address - plan.address));
  const start = at(unpack(STRUCT.plan_header, plan.bytes.subarray(C.PLAN_CODE_SIZE)).commit);
  const field = (name, index = 0) =>
    start.subarray(STRUCT.plan_step.fields[name].offset + 8 * index);
  t.equal(field('args').readBigUInt64LE(), slot.address);
  t.equal(field('load32')[0], 1, 'only the slot is loaded');
  t.equal(at(slot.address).readInt32LE(), -1);
  t.equal(at(field('args', 1).readBigUInt64LE()).toString('latin1', 0, 4), 'data');
  t.equal(messageAt(plan, field('message').readUInt32LE()), 'it broke');
  t.equal(start[STRUCT.plan_step.size + STRUCT.plan_step.fields.op.offset], C.PLAN_OP_END);
});

t.test('only large, plain anonymous memory is shared', async (t) => {
  const MIB = 2 ** 20;
  const shares = ({ size = MIB, stored = size, guards = [], ...rest }) => {
    const mapping = { ...range(MIB, size), backing: 'ANONYMOUS', flags: 'rd wr', ...rest };
    const pages = [{ ...range(MIB, stored), layer: 0, offset: BigInt(MIB) }];
    return chooseRegions({ mappings: [mapping], pages, guards }).length === 1;
  };
  t.ok(shares({}));
  t.notOk(shares({ stored: 4096 }), 'not a few pages');
  t.notOk(shares({ size: 2 ** 40, stored: MIB }), 'not a reservation');
  t.notOk(shares({ backing: 'FILE' }), 'not a file');
  t.notOk(shares({ guards: [range(MIB, 4096)] }), 'not guard regions');
  for (const flags of ['gd', 'wf', 'dc', 'lo']) t.notOk(shares({ flags }), `not ${flags}`);
});
