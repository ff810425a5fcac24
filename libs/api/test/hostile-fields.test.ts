import { expect, it, onTestFinished, vi } from 'vitest';
import { z } from 'zod';
import { HookstreamError, KIB, LIMITS, validate } from '@hookstream/model';
import { startApi } from './fixture.js';

/** One pass over it takes a millisecond, and a check that is quadratic takes minutes. */
const run = (unit, before = '') => `${before}${unit.repeat((256 * KIB) / unit.length)}\0!`;
const ACCENTS = '\u0301\u0316';
const TEXTS = [run('1', '2030-01-31T09:00:00.'), run(' ', 'a/b'), run('a.@', 'https://'), run(ACCENTS, 'https://a')];

/** For each text that a JSON Schema has a place for, its path and the inputs that put a hostile one there. */
function* placesIn(schema, root, path = '') {
  if (schema.$ref) return yield* placesIn(root.$defs[schema.$ref.split('/').pop()], root, path);
  for (const option of schema.anyOf ?? schema.oneOf ?? []) yield* placesIn(option, root, path);
  const types = [schema.type].flat();
  if (types.includes('string')) yield [`${path} ${JSON.stringify(schema)}`, (text) => text];
  if (schema.items) for (const [at, put] of placesIn(schema.items, root, `${path}[]`)) yield [at, (t) => [put(t)]];
  if (!types.includes('object')) return;
  const properties = Object.entries(schema.properties ?? {});
  // What tells one member of a union from another.
  const kind = Object.fromEntries(
    properties.map(([name, one]) => [name, one.const ?? one.enum?.[0]]).filter(([, value]) => value),
  );
  yield [`${path} name`, (text) => ({ ...kind, [text]: 'a' })];
  for (const [name, property] of [...properties, ['a', schema.additionalProperties || {}]]) {
    for (const [at, put] of placesIn(property, root, `${path}.${name}`)) {
      yield [at, (text) => ({ ...kind, [name]: put(text) })];
    }
  }
}

it('checks every text of every route in one pass, and refuses it in few words', async () => {
  const node = await startApi();
  onTestFinished(node.stop);
  const places = new Map();
  for (const schema of node.api.routes.flatMap(({ params, query, body, rawBody }) => [params, query, body, rawBody])) {
    const root = schema && z.toJSONSchema(schema, { io: 'input', unrepresentable: 'any' });
    for (const [path, put] of root ? placesIn(root, root) : []) places.set(path, { schema, put });
  }
  expect(places.size).toBeGreaterThan(100);

  // Both of these are quadratic in a run of accents.
  const [normalize, canParse] = [vi.spyOn(String.prototype, 'normalize'), vi.spyOn(URL, 'canParse')];
  onTestFinished(() => void vi.restoreAllMocks());
  for (const [path, { schema, put }] of places) {
    for (const text of TEXTS) {
      try {
        validate(schema, put(text));
      } catch (error) {
        expect(error, path).toBeInstanceOf(HookstreamError);
        expect(JSON.stringify([error.message, error.details]).length, path).toBeLessThan(4 * KIB);
      }
      const given = [...normalize.mock.contexts, ...canParse.mock.calls.flat()];
      expect(Math.max(0, ...given.map(({ length }) => length)), path).toBeLessThanOrEqual(LIMITS.urlBytes);
    }
  }
});
