// Bundles the workspace into dist. Third-party packages stay outside: they are the root package's dependencies.
import { execFileSync } from 'node:child_process';
import { mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';
import { clientFiles } from './build-client.mjs';

const root = fileURLToPath(new URL('../..', import.meta.url));
const dist = join(root, 'dist');
const { dependencies, version } = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));

const common = { absWorkingDir: root, outdir: dist, bundle: true, format: 'esm', logLevel: 'warning', write: false };

const program = (entryPoints) =>
  build({
    ...common,
    entryPoints,
    splitting: true,
    platform: 'node',
    target: 'node20.19',
    sourcemap: true,
    external: Object.keys(dependencies),
    define: { PACKAGE_VERSION: JSON.stringify(version) },
  });
// A worker thread needs a file beside the command. Each is built apart, so that it loads only what it uses.
const threads = join(root, 'libs/server/src/threads');
const programs = await Promise.all([
  program({ hookstream: join(root, 'apps/cli/src/main.ts') }),
  ...(await readdir(threads)).map((file) => program({ [`${basename(file, '.ts')}-thread`]: join(threads, file) })),
]);

// What users import shares no chunk with the command, and its build fails if it ever imports a part of Node.
const plugins = await build({
  ...common,
  entryPoints: {
    plugin: join(root, 'libs/plugins/src/plugin.ts'),
    'refuse-secrets': join(root, 'libs/plugins/src/examples/refuse-secrets.ts'),
  },
  platform: 'neutral',
  target: 'es2022',
});
const outputFiles = [...[...programs, plugins].flatMap((built) => built.outputFiles), ...(await clientFiles())];

// A server may be running from dist, so each file is swapped in whole and the folder is never empty.
for (const { path, text } of outputFiles) {
  await mkdir(dirname(path), { recursive: true });
  const draft = `${path}.${process.pid}.tmp`;
  await writeFile(draft, text, { mode: text.startsWith('#!') ? 0o755 : 0o644 });
  await rename(draft, path);
}
const built = new Set(outputFiles.map(({ path }) => basename(path)));
for (const file of await readdir(dist)) {
  if (/\.js(\.map)?$/.test(file) && !built.has(file)) await rm(join(dist, file), { force: true });
}

execFileSync(process.execPath, [join(root, 'apps/console/build.mjs')], { stdio: 'inherit' });
