import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { format, resolveConfig } from 'prettier';
import { ROOT } from '@hookstream/e2e/program';
import { chart } from './chart.js';
import type { Results } from './results.js';
import { tables } from './tables.js';

const FIGURES = /(?<=<!-- figures -->).*(?=<!-- end of figures -->)/s;

/** Replaces the figures and the chart of the manual's page. */
export async function publish(results: Results): Promise<void> {
  const filepath = join(ROOT, 'docs/performance.md');
  const page = (await readFile(filepath, 'utf8')).replace(FIGURES, () => `\n\n${tables(results)}\n\n`);
  await writeFile(filepath, await format(page, { ...(await resolveConfig(filepath)), filepath }));
  await writeFile(join(ROOT, 'docs/performance.svg'), chart(results));
}
