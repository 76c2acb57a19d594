// Builds an index of 100,000 records, then answers one query. Understands only "run".
import { Buffer } from 'node:buffer';
import { readSync, writeSync } from 'node:fs';

// Importing node:process would open process.stdin, which makes the descriptor non-blocking.
const { process } = globalThis;

const STDIN = 0;
const STDOUT = 1;
const RECORDS = 100_000;

const index = new Map();
for (let id = 0; id < RECORDS; id++) index.set(`key${id}`, { id, square: id * id });

writeSync(STDOUT, 'ready\n');
if (readSync(STDIN, Buffer.alloc(64)) > 0) {
  let sum = 0;
  for (let id = 0; id < RECORDS; id += 1000) sum += index.get(`key${id}`).square;
  writeSync(STDOUT, `${sum}\n`);
}
process.exit(0);
