import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { HookstreamError } from '@hookstream/model';
import { damaged, fuzzRuns } from '@hookstream/testkit';
import { isJson, membersOf, parseJson } from '../src/request/json.js';

const TOKENS = [
  ...'{}[]",:\\/-+.019eE \n\t',
  '\\u',
  '\\ud83d',
  'true',
  'null',
  '"a":1,',
  '"payload":',
  '"id":',
  '1e999',
];

const value = fc.jsonValue({ stringUnit: 'binary', maxDepth: 3 });
const valid = fc
  .tuple(fc.oneof(value, fc.record({ payload: value, a: value })), fc.nat(2))
  .map(([json, indent]) => Buffer.from(JSON.stringify(json, null, indent)));

function outcomeOf(read) {
  try {
    return { value: read() };
  } catch (error) {
    return { error };
  }
}

it('reads damaged JSON as JSON.parse does, or refuses it in its own words', () => {
  const seen = { valid: 0, invalid: 0 };
  const property = fc.property(damaged(valid, TOKENS), (bytes) => {
    const expected = outcomeOf(() => JSON.parse(bytes.toString()));
    seen[expected.error ? 'invalid' : 'valid']++;
    expect(isJson(bytes)).toBe(!expected.error);

    const read = outcomeOf(() => parseJson(bytes));
    if (!read.error) expect(isDeepStrictEqual(read, expected)).toBe(true);
    else if (expected.error) expect(read.error).toBeInstanceOf(HookstreamError);
    else expect(read.error.message).toMatch(/is given twice|is not allowed as a name/);

    const members = outcomeOf(() => membersOf(bytes));
    expect(members.error instanceof HookstreamError).toBe(Boolean(expected.error));
    for (const [name, raw] of members.value ?? []) {
      expect(isDeepStrictEqual(JSON.parse(raw.toString()), expected.value[name])).toBe(true);
    }
  });
  fc.assert(property, fuzzRuns(2000));
  expect(Math.min(seen.valid, seen.invalid)).toBeGreaterThan(200);
});
