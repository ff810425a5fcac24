import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { ROOT } from './program.js';

/** Runs once before all tests, so that they never drive a stale command. */
export default function build(): void {
  execFileSync(process.execPath, [join(ROOT, 'apps/cli/build.mjs')], { stdio: 'inherit' });
}
