import { join } from 'node:path';
import { silentLogger } from '@hookstream/model';
import { tempDir } from '@hookstream/testkit';
import { build } from 'esbuild';
import { afterEach, beforeAll, beforeEach, expect, it } from 'vitest';
import { createExpressions } from '../src/index.js';

const threadUrl = join(tempDir(), 'thread.mjs');
let expressions: ReturnType<typeof createExpressions>;

beforeAll(async () => {
  const entryPoints = [join(import.meta.dirname, '../../../libs/server/src/threads/expressions.ts')];
  await build({ entryPoints, outfile: threadUrl, bundle: true, platform: 'node', format: 'esm' });
});
beforeEach(() => void (expressions = createExpressions({ threadUrl, logger: silentLogger })));
afterEach(() => expressions.close());

const PASSED = { ok: true, value: true };
/** With this much payload a run is stopped only after 4 s of processor time, far more than the others need. */
const large = (json: string) => json.padEnd(2 ** 20);
const filter = (tenant: string, source: string, payload = '{}') =>
  expressions.filter(source, { type: 'a', tenant, contentType: 'application/json', payload: Buffer.from(payload) });

/** Endless for a payload of 0, and otherwise as slow as the payload is large. */
const counting = (name = 0) =>
  `($f${name} := function() { $f${name}() }; payload = 0 ? $f${name}() : $count([1..payload].($ * 2)) = payload)`;
/** Some tenths of a second. */
const HEAVY = large('150000');

function startEndless(tenant: string, count: number) {
  const stopped = [];
  for (let name = 0; name < count; name++)
    filter(tenant, counting(name), large('0')).then(
      (result) => stopped.push(result),
      () => undefined,
    );
  return stopped;
}

it("runs another tenant's expressions while one's 30 endless filters are being stopped", async () => {
  const stopped = startEndless('greedy', 30);
  for (const source of ['1 + 1 = 2', '$count([1..40000].($ * 2)) = 40000', '2 + 2 = 4'])
    expect(await filter('quiet', source)).toEqual(PASSED);
  expect(stopped).toEqual([]);
});

it("runs a tenant's quick expressions between its endless ones", async () => {
  const stopped = startEndless('acme', 3);
  for (let run = 0; run < 4; run++) expect(await filter('acme', '1 + 1 = 2')).toEqual(PASSED);
  expect(stopped).toEqual([]);
});

it('gives a payload its whole time, however many before it overran', async () => {
  const overruns = Array.from({ length: 3 }, () => filter('acme', counting(), '0'));
  expect(await Promise.all(overruns)).toEqual(Array(3).fill({ ok: false, error: 'It ran for more than 1000 ms' }));
  expect(await filter('acme', counting(), HEAVY)).toEqual(PASSED);
});

it('finishes the slow runs of tenants that give way to each other', async () => {
  const runs = ['one', 'other', 'one', 'other'].map((tenant) => filter(tenant, counting(), HEAVY));
  expect(await Promise.all(runs)).toEqual(Array(4).fill(PASSED));
});
