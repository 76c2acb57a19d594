// A program picks its code for the CPU that it starts on, so a later CPU must do all that one did.
import { ForkuError } from '../errors.js';
import type { SnapshotState } from '../generated/proto.js';
import { printable } from '../linux/names.js';
import { thisMachine } from '../model/machine.js';

/** The flags of /proc/cpuinfo that stand for instructions a program can use. */
const INSTRUCTION_FAMILIES = /^(avx|amx|sse|ssse|sha|xsave(c|opt)?$|bmi|fma|apx|sm[34]$)/;
const OTHER_INSTRUCTIONS = new Set(
  `mmx cmov cx16 pni popcnt abm movbe lahf_lm f16c adx aes vaes pclmulqdq vpclmulqdq gfni rdrand
  rdseed rdtscp rdpid rdpru fsgsbase clflushopt clwb clzero cldemote movdiri movdir64b serialize
  waitpkg mwaitx rtm xop tbm ospke xgetbv1`.split(/\s+/),
);

export function checkCpu({ machine }: SnapshotState): void {
  const here = new Set(thisMachine().cpuFeatures);
  const lacking = (machine?.cpuFeatures ?? []).filter(
    (flag) => !here.has(flag) && (INSTRUCTION_FAMILIES.test(flag) || OTHER_INSTRUCTIONS.has(flag)),
  );
  if (lacking.length === 0) return;
  const reason = `this CPU lacks ${printable(lacking.join(', '))}, which the program may be using`;
  throw new ForkuError(
    'REFUSED',
    `${reason}; restore it on a CPU like the one that it was captured on`,
  );
}
