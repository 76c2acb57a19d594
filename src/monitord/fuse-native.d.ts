// fuse-native ships no types. These cover what fuse.ts uses.
declare module 'fuse-native' {
  export default class Fuse {
    constructor(mountPoint: string, operations: object, options: { timeout: false });
    mount(done: (error: Error | null) => void): void;
    _fuseOptions(): string;
  }
}
