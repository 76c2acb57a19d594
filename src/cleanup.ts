/** An undo stack for `using`: it runs last in, first out, unless success has cancelled it. */
export class Cleanup implements Disposable {
  private actions: (() => void)[] = [];

  defer(action: () => void): void {
    this.actions.push(action);
  }

  use<T extends Disposable>(resource: T): T {
    this.defer(() => resource[Symbol.dispose]());
    return resource;
  }

  cancel(): void {
    this.actions = [];
  }

  [Symbol.dispose](): void {
    const action = this.actions.pop();
    if (!action) return;
    try {
      action();
    } finally {
      this[Symbol.dispose]();
    }
  }
}
