import { ForkuError } from '../errors.js';
import { formatSize } from '../linux/names.js';

/** The memory that templates may take, counted across threads. */
export class Budget {
  constructor(
    readonly limit: bigint,
    readonly counter = new BigInt64Array(new SharedArrayBuffer(8)),
  ) {}

  get used(): bigint {
    return Atomics.load(this.counter, 0);
  }

  charge(bytes: bigint): void {
    let before = this.used;
    // Never over the limit, even for a moment: that would fail another capture that fits.
    while (bytes <= 0n || before + bytes <= this.limit) {
      const found = Atomics.compareExchange(this.counter, 0, before, before + bytes);
      if (found === before) return;
      before = found;
    }
    const free = formatSize(before < this.limit ? this.limit - before : 0n);
    const need = `it needs ${formatSize(bytes)}, and ${free} of ${formatSize(this.limit)} is free`;
    throw new ForkuError('LIMIT', `${need}; remove snapshots, or raise --max-memory`);
  }

  refund(bytes: bigint): void {
    Atomics.sub(this.counter, 0, bytes);
  }
}
