import { formatSize } from '../linux/names.js';

const QUIET_MILLIS = 300;
const EVERY_MILLIS = 100;
const CLEAR_LINE = '\r\x1b[K';

/** A line on stderr, if that is a terminal and the work takes a while. Disposal erases it. */
export class ProgressLine implements Disposable {
  private next = performance.now() + QUIET_MILLIS;
  private shown = false;

  constructor(private readonly doing: string) {}

  /** `total` is 0 when unknown. */
  readonly report = (done: bigint, total: bigint): void => {
    if (!process.stderr.isTTY || performance.now() < this.next) return;
    this.next = performance.now() + EVERY_MILLIS;
    this.shown = true;
    const whole = total ? ` of ${formatSize(total)} (${(100n * done) / total}%)` : '';
    process.stderr.write(`${CLEAR_LINE}${this.doing}: ${formatSize(done)}${whole}`);
  };

  [Symbol.dispose](): void {
    if (this.shown) process.stderr.write(CLEAR_LINE);
  }
}
