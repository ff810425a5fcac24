import { execFileSync, spawnSync } from 'node:child_process';
import {
  existsSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  renameSync,
  rmSync,
  symlinkSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { ROOT } from './program.js';

/** Release 0.2.0, the last of data version 1. */
export const LAST_RELEASE = '30e90ed';

/** False in a shallow clone or an archive. */
export function hasCommit(commit: string): boolean {
  return spawnSync('git', ['cat-file', '-e', `${commit}^{commit}`], { cwd: ROOT }).status === 0;
}

/** Builds the command as it was at a commit, once, with today's packages and no console. Returns its path. */
export function buildRelease(commit: string): string {
  const cache = join(ROOT, '.cache', 'releases');
  const folder = join(cache, commit);
  const command = join(folder, 'dist', 'hookstream.js');
  if (existsSync(command)) return command;

  mkdirSync(cache, { recursive: true });
  const draft = mkdtempSync(`${folder}-`);
  const archive = execFileSync('git', ['archive', commit], { cwd: ROOT, maxBuffer: 2 ** 28 });
  execFileSync('tar', ['-x', '-C', draft], { input: archive });
  const scope = join(draft, 'node_modules', '@hookstream');
  mkdirSync(scope, { recursive: true });
  for (const lib of readdirSync(join(draft, 'libs'))) symlinkSync(join('..', '..', 'libs', lib), join(scope, lib));
  writeFileSync(join(draft, 'apps/console/build.mjs'), '');
  execFileSync(process.execPath, [join(draft, 'apps/cli/build.mjs')]);
  // Only what runs is kept, so that no tool takes the old sources for a part of the workspace.
  for (const name of readdirSync(draft)) if (name !== 'dist') rmSync(join(draft, name), { recursive: true });
  writeFileSync(join(draft, 'dist', 'package.json'), '{"type":"module"}');
  mkdirSync(join(draft, 'dist', 'console', 'assets'), { recursive: true });
  writeFileSync(join(draft, 'dist', 'console', 'index.html'), '');
  renameSync(draft, folder);
  return command;
}
