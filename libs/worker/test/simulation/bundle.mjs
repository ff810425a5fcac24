import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { fileURLToPath } from 'node:url';
import { build } from 'esbuild';

const root = new URL('../../../../', import.meta.url);

/** Resolves with the path of a bundle of the module, which runs twice as fast as it does under vitest's loader. */
export async function bundle(url) {
  const { dependencies, devDependencies } = JSON.parse(await readFile(new URL('package.json', root), 'utf8'));
  const entry = fileURLToPath(url);
  const outfile = fileURLToPath(new URL(`.cache/simulation/${basename(entry, '.ts')}.js`, root));
  const external = Object.keys({ ...dependencies, ...devDependencies });
  await build({ entryPoints: [entry], outfile, bundle: true, platform: 'node', format: 'esm', external });
  return outfile;
}
