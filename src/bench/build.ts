import { existsSync, mkdirSync, readdirSync, statSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { run, type Argv } from './command.js';

/** The benchmark runs from the root of the checkout. */
export const SOURCES = resolve('bench');
export const OUTPUT = resolve('out/bench');

async function buildIfStale(product: string, sourceDirectory: string, argv: Argv): Promise<void> {
  const built = existsSync(product) ? statSync(product).mtimeMs : 0;
  const sources = readdirSync(sourceDirectory).map((name) => join(sourceDirectory, name));
  if (sources.every((source) => statSync(source).mtimeMs < built)) return;
  mkdirSync(OUTPUT, { recursive: true });
  await run(argv);
}

/** Returns the path of the executable. */
export async function buildC(name: string): Promise<string> {
  const directory = join(SOURCES, 'c');
  const product = join(OUTPUT, name);
  const flags = ['-O2', '-Wall', '-Wextra', '-Werror', '-pthread'];
  const source = join(directory, `${name}.c`);
  await buildIfStale(product, directory, ['cc', ...flags, '-o', product, source]);
  return product;
}

/** Returns the class path. */
export async function buildJava(name: string): Promise<string> {
  const directory = join(SOURCES, 'java');
  const argv: Argv = ['javac', '-d', OUTPUT, join(directory, `${name}.java`)];
  await buildIfStale(join(OUTPUT, `${name}.class`), directory, argv);
  return OUTPUT;
}
