import avro from 'avsc';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { damaged, fuzzRuns } from '@hookstream/testkit';
import { decoderOf } from '../src/schema-registry/avro.js';

const FIELDS = {
  int: 'int',
  long: 'long',
  float: 'float',
  flags: { type: 'array', items: 'boolean' },
  notes: { type: 'map', values: ['null', 'string'] },
  kind: { type: 'enum', name: 'Kind', symbols: ['A', 'B'] },
  price: { type: 'bytes', logicalType: 'decimal', precision: 9, scale: 2 },
  exact: { type: 'bytes', logicalType: 'big-decimal' },
  next: ['null', 'Row'],
};
const schema = { type: 'record', name: 'Row', fields: Object.entries(FIELDS).map(([name, type]) => ({ name, type })) };
const other = avro.Type.forSchema(schema);

const rowBefore = (next) =>
  fc.record({
    int: fc.integer(),
    long: fc.integer(),
    float: fc.float(),
    flags: fc.array(fc.boolean(), { maxLength: 3 }),
    notes: fc.dictionary(fc.string({ maxLength: 3 }), fc.option(fc.string({ unit: 'binary' })), { maxKeys: 2 }),
    kind: fc.constantFrom('A', 'B'),
    price: fc.uint8Array({ maxLength: 5 }).map(Buffer.from),
    exact: fc.constant(Buffer.of(2, 7, 4)),
    next,
  });
const valid = rowBefore(fc.option(rowBefore(fc.constant(null)), { freq: 2 })).map((row) => other.toBuffer(row));

it('makes JSON of damaged Avro, or refuses it in its own words', () => {
  const decode = decoderOf({ schema: JSON.stringify(schema), references: [] });
  const seen = { read: 0, refused: 0 };
  const property = fc.property(damaged(valid), (bytes) => {
    let json;
    try {
      json = decode(bytes).toString();
    } catch (error) {
      seen.refused++;
      return void expect(error.message).toMatch(/^it /);
    }
    seen.read++;
    expect(Object.keys(JSON.parse(json))).toEqual(Object.keys(FIELDS));
    expect(json.length).toBeLessThan(1100 * bytes.length);
  });
  fc.assert(property, fuzzRuns(1500));
  expect(Math.min(seen.read, seen.refused)).toBeGreaterThan(200);
});
