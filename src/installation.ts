import { fileURLToPath } from 'node:url';

const inPackage = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url));

/** Where the build puts the native parts. */
export const INSTALLATION = {
  manifest: inPackage('package.json'),
  addon: inPackage('build/Release/forku.node'),
  parasite: inPackage('out/native/parasite.bin'),
  pager: inPackage('out/native/forku-pager'),
  execu: inPackage('bin/execu'),
  forku: inPackage('bin/forku'),
};
