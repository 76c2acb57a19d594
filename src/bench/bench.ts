import type { Argv } from './command.js';
import { Criu } from './criu.js';
import { interruption } from './deadline.js';
import { Skip, summarize, unmeasured, type Figure, type Outcome, type Unit } from './figures.js';
import { isIsolated } from './isolation.js';
import { Live } from './live.js';
import { Monitor } from './monitor.js';
import type { Scope } from './scope.js';
import type { Target } from './targets.js';

/** One table of the report. To add one, write it in sections/ and list it in sections/index.ts. */
export interface Section {
  name: string;
  title: string;
  cases: Case[];
}

/** Measured with a monitor and a scratch directory of its own, and cleaned up afterwards. */
export interface Case {
  name: string;
  targets: Target[];
  measure(bench: Bench): Promise<void>;
}

/** Takes one sample, in milliseconds. */
export type Trial = () => Promise<number>;

/** Each column's set-up, which is not timed and returns the trial. */
export type Contenders = Record<string, () => Trial | Promise<Trial>>;

export const OPTIONAL_CONTENDERS = ['forku', 'cold', 'criu', 'criu-lazy'] as const;

export interface Settings {
  runs: number | undefined;
  without: string[];
  criu: string | undefined;
}

/** Why CRIU cannot be measured in this run, if it cannot. */
export function criuObstacle({ criu }: Settings): string | undefined {
  if (criu === undefined) return 'CRIU is not measured: set CRIU to the path of a CRIU 4.x binary';
  return isIsolated ? undefined : 'CRIU is not measured: it needs root, for a PID namespace';
}

/** What a case measures with. All that is started through it ends with the case. */
export class Bench {
  readonly figures: Figure[] = [];
  private startedMonitor: Promise<Monitor> | undefined;

  constructor(
    private readonly settings: Settings,
    private readonly scope: Scope,
    readonly scratch: string,
  ) {}

  /** Throws Skip if the user has left this contender out. */
  include(contender: (typeof OPTIONAL_CONTENDERS)[number]): void {
    if (this.settings.without.includes(contender)) throw new Skip(`run without ${contender}`);
  }

  monitor(): Promise<Monitor> {
    this.include('forku');
    return (this.startedMonitor ??= Monitor.start(this.scope, this.scratch));
  }

  criu(): Criu {
    this.include('criu');
    const obstacle = criuObstacle(this.settings);
    if (obstacle !== undefined || this.settings.criu === undefined) throw new Skip(obstacle);
    return new Criu(this.settings.criu, this.scratch);
  }

  start(argv: Argv): Promise<Live> {
    return Live.start(this.scope, this.scratch, argv);
  }

  /** Starts a workload and waits until it is ready. */
  async warm(argv: Argv): Promise<Live> {
    const live = await this.start(argv);
    await live.expect('ready');
    return live;
  }

  record(row: string, column: string, unit: Unit, samples: number[]): void {
    this.figures.push({ row, column, unit, ...summarize(samples) });
  }

  /**
   * Measures one row. The contenders take turns, in an order that rotates, so that drift and noise
   * reach them alike. One that fails drops out and the others carry on.
   */
  async compare(row: string, contenders: Contenders, runs: number, warmUps = 1): Promise<void> {
    const dropped = new Map<string, Outcome>();
    const attempt = async (column: string, action: () => Promise<unknown>): Promise<void> => {
      interruption.signal.throwIfAborted();
      if (dropped.has(column)) return;
      await action().catch((error: unknown) => dropped.set(column, unmeasured(error)));
    };

    const turns: { column: string; trial: Trial; samples: number[] }[] = [];
    for (const [column, prepare] of Object.entries(contenders)) {
      await attempt(column, async () => {
        turns.push({ column, trial: await prepare(), samples: [] });
      });
    }
    for (let round = 0; round < warmUps + (this.settings.runs ?? runs); round++) {
      for (const { column, trial, samples } of turns) {
        await attempt(column, async () => samples.push(await trial()));
      }
      turns.push(...turns.splice(0, 1));
    }
    for (const column of Object.keys(contenders)) {
      const samples = turns.find((turn) => turn.column === column)?.samples ?? [];
      const outcome = dropped.get(column) ?? summarize(samples.slice(warmUps));
      this.figures.push({ row, column, unit: 'ms', ...outcome });
    }
  }
}
