/** Owns what one case has started, and releases it in reverse order. */
export class Scope {
  private readonly releases: (() => unknown)[] = [];

  defer(release: () => unknown): void {
    this.releases.push(release);
  }

  /** Runs every release even if some fail, then throws the first failure. */
  async close(): Promise<void> {
    const failures: unknown[] = [];
    for (const release of this.releases.splice(0).reverse()) {
      try {
        await release();
      } catch (error) {
        failures.push(error);
      }
    }
    if (failures.length > 0) throw failures[0];
  }
}
