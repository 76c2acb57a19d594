import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';

const ROOT = resolve(fileURLToPath(new URL('..', import.meta.url)));

const inPackage = (path: string): string => resolve(ROOT, path);

/** npm may have been told to skip install scripts. */
function built(path: string): string {
  if (existsSync(path)) return path;
  throw new Error(`forku is not built yet; run: npm run build --prefix '${ROOT}'`);
}

/** Where the build puts the native parts. */
export const INSTALLATION = {
  manifest: inPackage('package.json'),
  get addon(): string {
    return built(inPackage('build/Release/forku.node'));
  },
  parasite: inPackage('out/native/parasite.bin'),
  pager: inPackage('out/native/forku-pager'),
  execu: inPackage('bin/execu'),
  forku: inPackage('bin/forku'),
};
