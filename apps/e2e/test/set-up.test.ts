import { cpSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { tempDir } from '@hookstream/testkit';
import { describe, expect, it } from 'vitest';
import { Program, ROOT } from '../src/index.js';

const LOCKED = {
  '': {},
  'node_modules/better-sqlite3': { version: '2.0.0' },
  'node_modules/binary-for-another-system': { version: '1.0.0', optional: true },
};
const sqlite = (version, code = 'module.exports = () => {}') => ({
  'node_modules/better-sqlite3/package.json': JSON.stringify({ version }),
  'node_modules/better-sqlite3/index.js': code,
});

/** Runs the script in a tiny checkout. A real install takes minutes, so `npm` only notes how it was called. */
async function setUp(files, npmStatus = 0) {
  const cwd = tempDir();
  const all = {
    'package.json': '{"engines":{"node":">=20.19"}}',
    'package-lock.json': JSON.stringify({ packages: LOCKED }),
    'bin/npm': `#!/bin/sh\necho "$1" >> calls\nexit ${npmStatus}`,
    calls: '',
    ...files,
  };
  for (const [path, text] of Object.entries(all)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), text, { mode: 0o755 });
  }
  cpSync(join(ROOT, 'apps/cli/set-up.mjs'), join(cwd, 'apps/cli/set-up.mjs'));
  const env = { PATH: join(cwd, 'bin') };
  const exit = await new Program(process.execPath, ['apps/cli/set-up.mjs'], { cwd, env }).exited;
  return { ...exit, first: readFileSync(join(cwd, 'calls'), 'utf8').split('\n')[0] };
}

describe.concurrent('the set-up before npm start and npm test', () => {
  it.each([
    ['installs into a fresh clone', {}, 'ci'],
    ['updates a stale install', sqlite('1.0.0'), 'install'],
    ['rebuilds a SQLite that does not load', sqlite('2.0.0', 'throw new Error()'), 'rebuild'],
    ['leaves a good install alone', sqlite('2.0.0'), ''],
  ])('%s', async (_name, files, first) => {
    expect(await setUp(files)).toMatchObject({ code: 0, stdout: '', first });
  });

  it('fails when npm does', async () => {
    expect((await setUp({}, 7)).code).toBe(7);
  });

  it('names the Node that it needs', async () => {
    const result = await setUp({ 'package.json': '{"engines":{"node":">=100.1"}}' });
    expect(result).toMatchObject({ code: 1, first: '', stderr: expect.stringContaining('needs Node 100.1') });
  });
});
