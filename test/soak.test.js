// A short soak. test/soak/main.js runs the long one.
import t from 'tap';
import { soak } from './soak/soak.js';
import './support/index.js';
import { SEED } from './support/random.js';

t.test('cycles and random kills leave no failure and no growth', async (t) => {
  // The warm-up is too short here for the monitor's heaps to reach their working size.
  const report = await soak({ cycles: 200, kills: 50, jobs: 8, seed: SEED, memorySlackMiB: 96 });
  t.equal(report.cycles, 200);
  t.strictSame(report.growth, [], JSON.stringify(report));
});
