// Each way of installing with npm gives commands that do the main job outside the checkout.
import { existsSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import {
  MODES,
  Monitor,
  ROOT,
  compile,
  exists,
  passes,
  refuses,
  run,
  tempDir,
  until,
} from './support/index.js';
import { BUILT, copyInto, mustRun, runSlow, sourceFiles } from './support/package.js';

const INSTALL = ['npm', 'install', '--prefer-offline', '--no-audit', '--no-fund'];
const manifest = JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8'));

/** Packs a built copy of the checkout. The git URL's test covers the build that packing starts. */
async function pack(t) {
  const cwd = copyInto(tempDir(t), [...sourceFiles(), ...BUILT]);
  const unprepared = { ...manifest, scripts: { ...manifest.scripts, prepare: undefined } };
  writeFileSync(join(cwd, 'package.json'), JSON.stringify(unprepared, null, 2));
  const [{ filename, files }] = JSON.parse(await mustRun(['npm', 'pack', '--json'], { cwd }));
  return { tarball: join(cwd, filename), files: files.map(({ path }) => path) };
}

async function commitEverything(t) {
  const cwd = copyInto(tempDir(t), sourceFiles());
  const env = { GIT_CONFIG_GLOBAL: '/dev/null' };
  const git = (...args) => mustRun(['git', ...args], { cwd, env });
  await git('init');
  await git('add', '--all');
  await git('-c', 'user.name=Test', '-c', 'user.email=test@example.com', 'commit', '-m', 'All');
  return `git+file://${cwd}`;
}

/** Returns the new project's directory. */
async function installLocally(t, ...args) {
  const project = tempDir(t);
  writeFileSync(join(project, 'package.json'), '{}');
  await mustRun([...INSTALL, '--prefix', project, ...args], { cwd: project });
  return project;
}

async function doesMainJob(t, bin) {
  const [forku, execu] = [join(bin, 'forku'), join(bin, 'execu')];
  t.equal(readFileSync(execu).toString('latin1', 0, 4), '\x7fELF', 'execu is native');

  const monitor = new Monitor(t);
  const server = monitor.spawn(t, [forku, 'monitor']);
  await until(
    () => `the tree of ${server.describe()}`,
    () => exists(monitor.control),
  );
  const target = await monitor.start(t, [compile('dontneed')]);
  t.has(await monitor.run(t, [forku, 'snapshot', target.pid, 'warm']), { status: 0, stderr: '' });
  await passes(t, target, 'the original');
  const snapshot = monitor.path(target.pid, 'warm');
  for (const mode of MODES) {
    await passes(t, monitor.spawn(t, [execu, '--memory', mode, snapshot]), `--memory ${mode}`);
  }
  const image = join(monitor.dir, 'image');
  await monitor.run(t, [forku, 'export', snapshot, image]);
  await passes(t, monitor.spawn(t, [execu, image]), 'an image');
  await passes(t, monitor.spawn(t, [snapshot]), 'the snapshot, run as a program');
  t.has(await monitor.run(t, [forku, 'stop']), { status: 0 });
}

const { tarball, files } = await pack(t);

// The installs spend much of their time waiting for the disk and the registry.
t.jobs = 3;

t.test('from a git URL', async (t) => {
  const project = await installLocally(t, await commitEverything(t));
  await doesMainJob(t, join(project, 'node_modules/.bin'));
  const program = "import { snapshotSelf } from 'forku'; console.log(typeof snapshotSelf)";
  const imported = await run(t, [process.execPath, '--input-type=module', '-e', program], {
    cwd: project,
  });
  t.has(imported, { stdout: 'function\n' }, 'the library is the main export');
});

t.test('from a tarball, globally', async (t) => {
  const prefix = tempDir(t);
  await mustRun([...INSTALL, '--global', '--prefix', prefix, tarball], { cwd: prefix });
  await doesMainJob(t, join(prefix, 'bin'));
  t.ok(existsSync(join(prefix, 'lib/node_modules/forku/share/man/man1/forku.1')));
});

t.test('from a tarball, locally, with scripts skipped at first', async (t) => {
  const project = await installLocally(t, '--ignore-scripts', tarball);
  const bin = join(project, 'node_modules/.bin');
  const remedy = `npm run build --prefix '${realpathSync(join(project, 'node_modules/forku'))}'`;
  refuses(t, await run(t, [join(bin, 'forku'), 'list']), 1, remedy);
  refuses(t, await run(t, [join(bin, 'execu'), 'sn/1/a']), 125, remedy);

  await mustRun(['sh', '-c', remedy], { cwd: project });
  await doesMainJob(t, bin);
});

t.test('npm shows what the machine lacks', async (t) => {
  const prefix = tempDir(t);
  const options = { cwd: prefix, env: { CXX: 'no-such-compiler' } };
  const result = await runSlow([...INSTALL, '--global', '--prefix', prefix, tarball], options);
  t.not(result.status, 0);
  t.match(result.stderr, 'apt-get install g++');
});

t.test('the tarball holds what users need, and nothing compiled here', async (t) => {
  const shipped = /^(proto|clients|docs|examples|packaging)\/|^(forku|execu)\.sh$/;
  // npm leaves these out; the second is a symbolic link.
  const dropped = /\.gitignore$|forku-stubs\/__init__\.pyi$/;
  const wanted = [...sourceFiles().filter((path) => shipped.test(path)), ...manifest.man];
  t.strictSame(
    wanted.filter((path) => !files.includes(path) && !dropped.test(path)),
    [],
  );
  const unwanted = /^(dist\/)?bench\/|^(src|test|build|out)\/|^bin\/execu$|tsbuildinfo|\.pyc$/;
  t.strictSame(
    files.filter((path) => unwanted.test(path)),
    [],
  );
});
