// Builds the programs in test/programs on demand, into out/test.
import { execFileSync } from 'node:child_process';
import { mkdirSync, renameSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, source } from './paths.js';

const OUT = join(ROOT, 'out/test');
const CFLAGS = ['-O1', '-g', '-Wall', '-Wextra', '-Werror', '-D_GNU_SOURCE', '-pthread'];
const BUILD_DEADLINE_MS = 120_000;

const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;

function build(output, inputs, commandFor) {
  if (inputs.every((input) => modified(input) < modified(output))) return output;
  mkdirSync(OUT, { recursive: true });
  // Test files run side by side: none may see a half-written program or rewrite a running one.
  const draft = `${output}.${process.pid}.tmp`;
  const [command, ...args] = commandFor(draft);
  execFileSync(command, args, { stdio: 'pipe', timeout: BUILD_DEADLINE_MS });
  renameSync(draft, output);
  return output;
}

/** Compiles NAME.c and returns the program's path. Each set of flags has its own output. */
export function compile(name, flags = []) {
  const input = source(`${name}.c`);
  const output = join(OUT, name + flags.join('').replace(/[^\w-]/g, '_'));
  const compiler = [process.env.CC ?? 'cc', ...CFLAGS, ...flags];
  return build(output, [input, source('check.h')], (draft) => [...compiler, '-o', draft, input]);
}

/** Compiles NAME.go and returns the program's path. */
export function compileGo(name) {
  const input = source(`${name}.go`);
  const go = ['env', `GOCACHE=${join(OUT, 'go-cache')}`, 'go', 'build'];
  return build(join(OUT, name), [input], (draft) => [...go, '-o', draft, input]);
}
