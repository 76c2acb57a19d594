import { getSystemErrorMap } from 'node:util';
import { C } from './generated/abi.js';

/** Each stable error code, with the errno that the tree reports for it. */
const ERRNOS = {
  BAD_REQUEST: C.EINVAL,
  UNKNOWN_REQUEST: C.ENOSYS,
  NAME_TOO_LONG: C.ENAMETOOLONG,
  EXISTS: C.EEXIST,
  NOT_FOUND: C.ENOENT,
  NO_PROCESS: C.ESRCH,
  NOT_PERMITTED: C.EPERM,
  BUSY: C.EBUSY,
  UNSUPPORTED: C.EOPNOTSUPP,
  REFUSED: C.ESTALE,
  TIMEOUT: C.ETIMEDOUT,
  LIMIT: C.ENOSPC,
  BAD_IMAGE: C.EBADMSG,
  NO_MONITOR: C.ECONNREFUSED,
  SYSTEM: C.EIO,
} as const;

export type ErrorCode = keyof typeof ERRNOS;

/** An error as plain data, to cross a thread or a socket. */
export interface ErrorData {
  code: string;
  errno: number;
  message: string;
}

/** The one error type. Its message names the thing at fault and, where there is one, the remedy. */
export class ForkuError extends Error {
  override readonly name = 'ForkuError';

  constructor(
    readonly code: ErrorCode,
    message: string,
    readonly errno: number = ERRNOS[code],
  ) {
    super(message);
  }

  static fromData({ code, errno, message }: ErrorData): ForkuError {
    return new ForkuError(code in ERRNOS ? (code as ErrorCode) : 'SYSTEM', message, errno);
  }

  static from(error: unknown): ForkuError {
    if (error instanceof ForkuError) return error;
    const { errno, path } = error as NodeJS.ErrnoException;
    if (errno !== undefined && path !== undefined) return systemError(path, -errno);
    const message = error instanceof Error ? error.message : String(error);
    return new ForkuError('SYSTEM', message, errnoOf(error));
  }

  /** The same error, with `context` (such as "cannot capture 3145") before its message. */
  within(context: string): ForkuError {
    return new ForkuError(this.code, `${context}: ${this.message}`, this.errno);
  }

  toData(): ErrorData {
    return { code: this.code, errno: this.errno, message: this.message };
  }
}

export function errnoInWords(errno: number): string {
  return getSystemErrorMap().get(-errno)?.[1] ?? `errno ${errno}`;
}

export function systemError(what: string, errno: number): ForkuError {
  const code = errno === C.EPERM || errno === C.EACCES ? 'NOT_PERMITTED' : 'SYSTEM';
  return new ForkuError(code, `${what}: ${errnoInWords(errno)}`, errno);
}

/** The positive errno of our own errors and of Node's. */
export function errnoOf(error: unknown): number | undefined {
  const errno = (error as NodeJS.ErrnoException | null)?.errno;
  return typeof errno === 'number' ? Math.abs(errno) : undefined;
}

/** The result of `action`, or undefined if a system call in it fails. */
export function attempt<T>(action: () => T): T | undefined {
  try {
    return action();
  } catch (error) {
    if (errnoOf(error) === undefined) throw error;
    return undefined;
  }
}

/** Unwraps a part of a snapshot that only a damaged one lacks. */
export function required<T>(value: T | null | undefined, what: string): T {
  if (value !== null && value !== undefined) return value;
  throw new ForkuError('BAD_IMAGE', `the snapshot lacks its ${what}`);
}
