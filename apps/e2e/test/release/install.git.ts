import { tempDir } from '@hookstream/testkit';
import { it } from 'vitest';
import { expectInstallable } from './installed.js';
import { copySources, run } from './tools.js';

it('an install from a git URL delivers, serves the console, and gives a typed client', async () => {
  const cwd = tempDir();
  copySources(cwd);
  const commit = 'git init -q && git add -A && git -c user.name=test -c user.email=test@example.com commit -qm test';
  await run('sh', ['-c', commit], { cwd });
  await expectInstallable(`git+file://${cwd}`);
});
