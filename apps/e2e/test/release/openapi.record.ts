import { existsSync, writeFileSync } from 'node:fs';
import { expect, it } from 'vitest';
import { breakingChanges, COMMITTED, servedDocument } from './openapi.js';

it('records the API as it is served, unless that breaks the recorded one', async () => {
  const document = await servedDocument();
  if (existsSync(COMMITTED)) expect(await breakingChanges(document)).toEqual([]);
  writeFileSync(COMMITTED, `${JSON.stringify(document, null, 1)}\n`);
});
