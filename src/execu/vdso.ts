// The vDSO. The program has pointers into it, so the foster's must move to where the target's was.
//
// A snapshot from another kernel had other code there. It gets its old image back as plain memory,
// with each function turned into a jump to this kernel's, which is put elsewhere.
import { ForkuError } from '../errors.js';
import { C, SYS } from '../generated/abi.js';
import type { Machine, Mapping, Process } from '../generated/proto.js';
import { exportedFunctions } from '../linux/elf.js';
import { rangeAt } from '../linux/ranges.js';
import { asBuffer } from '../linux/struct.js';
import { jumpTo, unpackRegisters } from '../linux/x86-64.js';
import { KERNEL_AREAS, OWN_VDSO, thisMachine } from '../model/machine.js';
import { chooseArena } from '../plan/arena.js';
import { Slot, type Argument } from '../plan/steps.js';
import type { Restoration } from '../state/restoration.js';

const FIRST = KERNEL_AREAS[0]?.start ?? 0n;
const VDSO_OFFSET = (OWN_VDSO?.start ?? 0n) - FIRST;
/** Within a free arena, and not at its start, which marks a plan. */
const ELSEWHERE = 1n << 31n;

const vdsoOf = ({ mappings }: Process): Mapping | undefined =>
  mappings.find(({ backing, label }) => backing === 'KERNEL' && label === '[vdso]');

function isSameKernel(process: Process, machine: Machine): boolean {
  const shape = (areas: readonly { start: bigint; end: bigint }[]): string =>
    areas.map(({ start, end }) => `${start - (areas[0]?.start ?? 0n)}+${end - start}`).join();
  const theirs = process.mappings.filter(({ backing }) => backing === 'KERNEL');
  return (
    shape(theirs) === shape(KERNEL_AREAS) && Buffer.compare(machine.vdso, thisMachine().vdso) === 0
  );
}

function misfit(machine: Machine, reason: string): ForkuError {
  const what = `its vDSO, from Linux ${machine.kernel}, cannot be made to fit this kernel`;
  return new ForkuError('REFUSED', `${what}: ${reason}`);
}

/** The snapshot's vDSO image, with jumps to a vDSO of this kernel at `destination`. */
export function adaptVdso(process: Process, machine: Machine, destination: bigint): Buffer {
  const old = vdsoOf(process);
  const inside = process.threads.find(
    (t) => old && rangeAt([old], unpackRegisters(t.registers).rip),
  );
  if (inside) throw misfit(machine, `thread ${inside.tid} was running in it`);
  const image = Buffer.from(machine.vdso);
  const [theirs, ours] = [image, asBuffer(thisMachine().vdso)].map(exportedFunctions);
  if (!theirs?.size) throw misfit(machine, 'its functions cannot be found');
  for (const [name, offset] of theirs) {
    const target = ours?.get(name);
    if (target === undefined) throw misfit(machine, `there is no ${name} here`);
    const jump = jumpTo(destination + BigInt(target));
    const ends = [...theirs.values()].filter((other) => other > offset);
    if (offset + jump.length > Math.min(image.length, ...ends))
      throw misfit(machine, `${name} is too short to redirect`);
    image.set(jump, offset);
  }
  return image;
}

/** Moves each of the kernel's areas, keeping their arrangement. */
function move({ image, memory }: Restoration, from: Argument, offset: bigint, to: Argument): void {
  const [source, target] = [new Slot(image.reserve(8), 64), new Slot(image.reserve(8), 64)];
  for (const { start, end } of KERNEL_AREAS) {
    memory.compute(source.address, from, 1, start - FIRST - offset);
    memory.compute(target.address, to, 1, start - FIRST);
    const args = [source, end - start, end - start, C.MREMAP_MAYMOVE | C.MREMAP_FIXED, target];
    memory.call('cannot move the vDSO', SYS.mremap, args);
  }
}

export function parkKernelAreas(restoration: Restoration): void {
  const { image, state } = restoration;
  if (vdsoOf(state)) move(restoration, image.header('foster_vdso'), VDSO_OFFSET, image.parking);
}

export function placeKernelAreas(restoration: Restoration): void {
  const { image, state, machine, memory } = restoration;
  const old = vdsoOf(state);
  if (!old) return;
  if (isSameKernel(state, machine)) {
    move(restoration, image.parking, 0n, old.start - VDSO_OFFSET);
    return;
  }
  const elsewhere = chooseArena(state.mappings) + ELSEWHERE;
  const adapted = adaptVdso(state, machine, elsewhere + VDSO_OFFSET);
  const [length, failure] = [old.end - old.start, 'cannot adapt the vDSO'];
  const flags = C.MAP_PRIVATE | C.MAP_ANONYMOUS | C.MAP_FIXED;
  move(restoration, image.parking, 0n, elsewhere);
  memory.call(failure, SYS.mmap, [old.start, length, C.PROT_READ | C.PROT_WRITE, flags, -1, 0]);
  memory.copy(old.start, adapted, Math.min(adapted.length, Number(length)));
  memory.call(failure, SYS.mprotect, [old.start, length, C.PROT_READ | C.PROT_EXEC]);
}
