// The soak: node test/soak/main.js [--cycles N] [--kills N] [--jobs N] [--seed N]
import { randomInt } from 'node:crypto';
import { parseArgs } from 'node:util';
import { soak } from './soak.js';

const DEFAULTS = { cycles: 10_000, kills: 1000, jobs: 8, seed: randomInt(2 ** 31) };

const options = Object.fromEntries(Object.keys(DEFAULTS).map((name) => [name, { type: 'string' }]));
const settings = { ...DEFAULTS };
for (const [name, text] of Object.entries(parseArgs({ options }).values)) {
  if (!/^\d+$/.test(text)) throw new Error(`--${name} takes a whole number`);
  settings[name] = Number(text);
}

const interruption = new AbortController();
process.once('SIGINT', () => interruption.abort(new Error('interrupted')));
console.error(
  Object.entries(settings)
    .map(([name, value]) => `--${name} ${value}`)
    .join(' '),
);
const report = await soak({ ...settings, progress: console.error, signal: interruption.signal });
console.log(JSON.stringify(report, null, 2));
process.exitCode = report.growth.length > 0 ? 1 : 0;
