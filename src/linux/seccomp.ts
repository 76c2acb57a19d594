// Runs a seccomp filter, to learn what it would do to a call before we make it.
import { C, STRUCT } from '../generated/abi.js';
import { asBuffer, pack, uint64, unpack } from './struct.js';

const CLASS = 0x07;
const OPERATION = 0xf0;
const MODE = 0xe0;
const TO_A = 0x80;

const OPERATIONS = new Map<number, (a: number, b: number) => number>([
  [C.BPF_ADD, (a, b) => a + b],
  [C.BPF_SUB, (a, b) => a - b],
  [C.BPF_MUL, Math.imul],
  [C.BPF_DIV, (a, b) => a / b],
  [C.BPF_OR, (a, b) => a | b],
  [C.BPF_AND, (a, b) => a & b],
  [C.BPF_XOR, (a, b) => a ^ b],
  [C.BPF_LSH, (a, b) => a << b],
  [C.BPF_RSH, (a, b) => a >>> b],
  [C.BPF_NEG, (a) => -a],
]);

const TESTS = new Map<number, (a: number, b: number) => boolean>([
  [C.BPF_JEQ, (a, b) => a === b],
  [C.BPF_JGT, (a, b) => a > b],
  [C.BPF_JGE, (a, b) => a >= b],
  [C.BPF_JSET, (a, b) => (a & b) !== 0],
]);

function run(program: Buffer, data: Buffer): number {
  const { size } = STRUCT.sock_filter;
  const memory = new Map<number, number>();
  const load = (mode: number, k: number): number => {
    if (mode === C.BPF_ABS) return data.readUInt32LE(k);
    if (mode === C.BPF_MEM) return memory.get(k) ?? 0;
    return mode === C.BPF_LEN ? data.length : k;
  };
  for (let at = 0, a = 0, x = 0; at < program.length; at += size) {
    const fields = unpack(STRUCT.sock_filter, program.subarray(at));
    const [code, k] = [Number(fields.code), Number(fields.k)];
    const [kind, operand] = [code & CLASS, code & C.BPF_X ? x : k];
    if (kind === C.BPF_RET) return code & C.BPF_A ? a : k;
    if (kind === C.BPF_ALU && (code & OPERATION) === C.BPF_DIV && operand === 0) break;
    if (kind === C.BPF_LD) a = load(code & MODE, k);
    else if (kind === C.BPF_LDX) x = load(code & MODE, k);
    else if (kind === C.BPF_ST || kind === C.BPF_STX) memory.set(k, kind === C.BPF_ST ? a : x);
    else if (kind === C.BPF_ALU) a = (OPERATIONS.get(code & OPERATION)?.(a, operand) ?? 0) >>> 0;
    else if (kind === C.BPF_MISC) a = x = code & TO_A ? x : a;
    else {
      const test = TESTS.get(code & OPERATION);
      at += size * (test ? Number(test(a, operand) ? fields.jt : fields.jf) : k);
    }
  }
  return C.SECCOMP_RET_KILL_PROCESS;
}

export type Verdict = 'allows' | 'fails' | 'kills';

export function judgeCall(program: Uint8Array, nr: number, args: bigint[] = []): Verdict {
  const call = { nr, arch: C.AUDIT_ARCH_X86_64, args: Buffer.concat(args.map(uint64)) };
  const verdict = run(asBuffer(program), pack(STRUCT.seccomp_data, call));
  const action = (verdict & C.SECCOMP_RET_ACTION_FULL) >>> 0;
  if (action === C.SECCOMP_RET_ALLOW || action === C.SECCOMP_RET_LOG) return 'allows';
  return action === C.SECCOMP_RET_ERRNO ? 'fails' : 'kills';
}
