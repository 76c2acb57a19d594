// The little of ELF that we read: segments and dynamic symbols.
import { C, STRUCT } from '../generated/abi.js';
import { unpack, type Layout } from './struct.js';

export const ELF_MAGIC = Buffer.from('\x7fELF\x02\x01\x01', 'latin1');

function table<Name extends string>(
  image: Buffer,
  layout: Layout<Name>,
  offset: bigint,
  count: bigint,
): Record<Name, bigint>[] {
  const bytes = image.subarray(Number(offset));
  const length = Math.min(Number(count), Math.floor(bytes.length / layout.size));
  return Array.from({ length }, (_, index) => unpack(layout, bytes.subarray(index * layout.size)));
}

/** Undefined unless `image` starts a 64-bit ELF file. */
export function readElf(image: Buffer) {
  if (image.length < STRUCT.Elf64_Ehdr.size || image.indexOf(ELF_MAGIC) !== 0) return undefined;
  const header = unpack(STRUCT.Elf64_Ehdr, image);
  const segments = table(image, STRUCT.Elf64_Phdr, header.e_phoff, header.e_phnum);
  return { header, loads: segments.filter((segment) => segment.p_type === BigInt(C.PT_LOAD)) };
}

/** The functions that a whole image, such as the vDSO, exports, each with its offset. */
export function exportedFunctions(image: Buffer): Map<string, number> {
  const functions = new Map<string, number>();
  const header = readElf(image)?.header;
  const sections = header ? table(image, STRUCT.Elf64_Shdr, header.e_shoff, header.e_shnum) : [];
  const symbols = sections.find((section) => section.sh_type === BigInt(C.SHT_DYNSYM));
  const names = symbols && sections[Number(symbols.sh_link)];
  if (!names) return functions;
  const count = symbols.sh_size / BigInt(STRUCT.Elf64_Sym.size);
  for (const symbol of table(image, STRUCT.Elf64_Sym, symbols.sh_offset, count)) {
    if ((symbol.st_info & 0xfn) !== BigInt(C.STT_FUNC)) continue;
    const name = Number(names.sh_offset + symbol.st_name);
    functions.set(image.toString('latin1', name, image.indexOf(0, name)), Number(symbol.st_value));
  }
  return functions;
}
