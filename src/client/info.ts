import type { Summary } from '../generated/proto.js';

/** The same as an entry of `forku list --json`. */
export interface SnapshotInfo {
  pid: number;
  name: string;
  /** What execu, and the functions here, take. */
  path: string;
  command: string;
  /** ISO 8601. */
  capturedAt: string;
  pauseMicros: number;
  totalPages: number;
  presentPages: number;
  /** The memory that this snapshot added. */
  storedBytes: number;
  threads: number;
  mappings: number;
  descriptors: number;
  /** What will not come back as it was. */
  notes: string[];
}

export function toInfo({ totalPages, presentPages, storedBytes, ...rest }: Summary): SnapshotInfo {
  return {
    ...rest,
    totalPages: Number(totalPages),
    presentPages: Number(presentPages),
    storedBytes: Number(storedBytes),
  };
}
