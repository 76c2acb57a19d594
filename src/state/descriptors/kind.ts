// A kind of open file: how to recognise, capture and rebuild it.
import type { BigIntStats } from 'node:fs';
import type { Cleanup } from '../../cleanup.js';
import { ForkuError } from '../../errors.js';
import type { OpenFile } from '../../generated/proto.js';
import type { Fd } from '../../linux/fd.js';
import type { Fields } from '../../linux/procfs.js';
import type { Caller } from '../../tracee/remote.js';
import type { Capture } from '../kind.js';
import type { Rebuild } from './rebuild.js';

export type KindName = NonNullable<OpenFile['kind']>;
export type FileOf<Name extends KindName> = Extract<OpenFile, { kind: Name }>;
type StateOf<Name extends KindName> =
  FileOf<Name> extends Record<Name, infer State> ? State : never;

/** One of the target's open files, during the pause. */
export interface Found {
  number: number;
  /** What /proc calls it, as the target would spell that. */
  link: string;
  info: Fields;
  flags: number;
  /** The same open file: reading from it, or seeking, would be the target's loss. */
  fd: Fd;
  stat: BigIntStats;
}

export interface Survey {
  capture: Capture;
  /** Makes calls in the target's main thread. */
  caller: Caller;
  /** Runs when the survey ends. */
  cleanup: Cleanup;
  /** For kinds to keep what they need only once for each capture. */
  once<T>(key: string, make: () => T): T;
  /** Tells the user what will not come back as it was. */
  note(number: number, text: string): void;
}

export interface Captured<State> {
  state: State;
  label?: string;
  /** The same for open files that are rebuilt together. */
  group?: string;
}

export interface DescriptorKind<Name extends KindName = KindName> {
  name: Name;
  matches(found: Found, survey: Survey): boolean;
  /** Throws `obstacle(...)` for one that cannot be rebuilt. */
  capture(found: Found, survey: Survey): Captured<StateOf<Name>>;
  /** Whether the group has an end outside the process. */
  isCutOff?(group: FileOf<Name>[]): boolean;
  /** Creates each open file of a group, and passes it to `rebuild.deliver`. */
  restore(group: FileOf<Name>[], rebuild: Rebuild): void;
}

/** `what` completes "descriptor 7 is". */
export function obstacle(what: string): ForkuError {
  return new ForkuError('UNSUPPORTED', what);
}

export function isAnonymous(found: Found, name: string): boolean {
  return found.link === `anon_inode:[${name}]` || found.link === `anon_inode:${name}`;
}
