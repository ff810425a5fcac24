// Bundles the benchmark and its baselines, and runs it.
import { copyFile, readFile } from 'node:fs/promises';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = new URL('../../', import.meta.url);
const path = (relative) => fileURLToPath(new URL(relative, root));
const { dependencies, devDependencies } = JSON.parse(await readFile(path('package.json'), 'utf8'));

// As deep as the sources, which find the workspace from their own place.
const outdir = '.cache/bench/dist';
await build({
  entryPoints: { main: path('apps/bench/src/main.ts'), baseline: path('apps/bench/src/baselines/main.ts') },
  outdir: path(outdir),
  bundle: true,
  platform: 'node',
  format: 'esm',
  target: 'node20',
  external: Object.keys({ ...dependencies, ...devDependencies }),
  logLevel: 'warning',
});
await copyFile(path('libs/testkit/src/clickhouse/front.py'), path(`${outdir}/front.py`));
await import(new URL(`${outdir}/main.js`, root).href);
