// Has timers and a worker running at the capture; afterwards uses both and starts a child.
import assert from 'node:assert/strict';
import { execFile } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { setTimeout as delay } from 'node:timers/promises';
import { promisify } from 'node:util';
import { Worker, isMainThread, parentPort } from 'node:worker_threads';

if (isMainThread) {
  const clock = new EventEmitter();
  const interval = setInterval(() => clock.emit('tick'), 10);
  const worker = new Worker(new URL(import.meta.url));
  const add = async (number) => {
    worker.postMessage(number);
    return (await once(worker, 'message'))[0];
  };
  assert.equal(await add(40), 40);
  const text = await readFile(new URL(import.meta.url), 'utf8');

  console.log('ready');
  await once(process.stdin, 'data');

  await once(clock, 'tick');
  await delay(10);
  assert.equal(await add(2), 42);
  assert.equal(await readFile(new URL(import.meta.url), 'utf8'), text);
  assert.equal((await promisify(execFile)('echo', ['child'])).stdout, 'child\n');
  clearInterval(interval);
  await worker.terminate();
  console.log('ok');
} else {
  let total = 0;
  parentPort.on('message', (number) => parentPort.postMessage((total += number)));
}
