// Bundles the workspace into dist. Third-party packages stay outside: they are the root package's dependencies.
import { chmod, readdir, readFile, rm } from 'node:fs/promises';
import { basename, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = fileURLToPath(new URL('../..', import.meta.url));
const dist = join(root, 'dist');
const { dependencies } = JSON.parse(await readFile(join(root, 'package.json'), 'utf8'));

// A worker thread needs a file of its own, beside the command.
const threads = join(root, 'apps/cli/src/threads');
const threadEntries = (await readdir(threads)).map((file) => [`${basename(file, '.ts')}-thread`, join(threads, file)]);

await rm(dist, { recursive: true, force: true });
await build({
  entryPoints: { hookstream: join(root, 'apps/cli/src/main.ts'), ...Object.fromEntries(threadEntries) },
  outdir: dist,
  bundle: true,
  splitting: true,
  platform: 'node',
  format: 'esm',
  target: 'node20.19',
  sourcemap: true,
  external: Object.keys(dependencies),
  logLevel: 'warning',
});
await chmod(join(dist, 'hookstream.js'), 0o755);
