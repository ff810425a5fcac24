import avro from 'avsc';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { decoderOf } from '../src/schema-registry/avro.js';
import { avroText, zigzag } from './fixtures.js';

const record = (name, fields, more?) => ({
  type: 'record',
  name,
  fields: Object.entries(fields).map(([field, type]) => ({ name: field, type })),
  ...more,
});
const decode = (schema, bytes) =>
  decoderOf({ schema: JSON.stringify(schema), references: [] })(Buffer.from(bytes)).toString();
const float = (value) => Buffer.from(Float32Array.of(value).buffer);
const byte = (name) => ({ type: 'fixed', name, size: 1 });
const decimal = (more) => ({ type: 'bytes', logicalType: 'decimal', precision: 4, ...more });

it.each([
  ['names that Java reads', record('Größe', { größe: 'int' }, { namespace: 'my-shop.1' }), [2], '{"größe":1}'],
  ['symbols in any script', { type: 'enum', name: 'E', symbols: ['A', 'ÜBER'] }, [2], '"ÜBER"'],
  ['an error', record('E', { a: 'int' }, { type: 'error' }), [2], '{"a":1}'],
  ['names that objects have', record('R', { ['__proto__']: 'int' }), [2], '{"__proto__":1}'],
  ['such keys', { type: 'map', values: 'int' }, [2, ...avroText('__proto__'), 2, 0], '{"__proto__":1}'],
  ['an empty fixed', { ...byte('F'), size: 0 }, [], '""'],
  ['a name as an object', record('R', { a: byte('F'), b: { type: 'F' } }), [0, 1], '{"a":"AA==","b":"AQ=="}'],
  ['a name before its definition', record('R', { a: 'F', b: byte('F') }), [0, 1], '{"a":"AA==","b":"AQ=="}'],
  [
    'a type with no namespace, from inside one',
    record('a.R', { a: { ...byte('F'), namespace: '' }, b: 'F' }),
    [0, 1],
    '{"a":"AA==","b":"AQ=="}',
  ],
  [
    'one name in two namespaces',
    record('a.R', { a: byte('F'), b: record('b.R', { c: record('F', {}), d: 'F', e: 'a.F' }) }),
    [0, 1],
    '{"a":"AA==","b":{"c":{},"d":{},"e":"AQ=="}}',
  ],
  ['blocks that give their size', { type: 'array', items: 'int' }, [3, 4, 2, 4, 2, 6, 0], '[1,2,3]'],
  ['a float', ['null', 'float'], [2, ...float(19.99)], '19.99'],
  ['a float that is no number', 'float', float(-Infinity), '"-Infinity"'],
  ['bare bytes', 'bytes', [255, 0], '"/wA="'],
  ['a bare decimal', decimal({ scale: 2 }), [0x07, 0xcf], '19.99'],
  ['an invalid decimal as its bytes', [decimal({ scale: -1 })], [0, 2, 255], '"/w=="'],
  ['a big-decimal', [{ type: 'bytes', logicalType: 'big-decimal' }], [0, 8, 4, 0x07, 0xcf, 4], '19.99'],
  ['one with a negative scale', [{ type: 'bytes', logicalType: 'big-decimal' }], [0, 6, 2, 5, 5], '5e3'],
])('reads %s', (_, schema, bytes, json) => expect(decode(schema, bytes)).toBe(json));

it.each([
  [record('R', { a: 'Gone' }), [], 'does not define the type Gone'],
  [{ type: 'record', name: 'R' }, [], 'has no valid "fields"'],
  [{ type: 'array' }, [], 'has no valid "type"'],
  ['int', zigzag(2 ** 31), 'over 32 bits'],
  ['long', Array(11).fill(255), 'over 64 bits'],
  ['string', [1], 'ends too soon'],
  ['boolean', [2], '2 for a boolean'],
  [['null'], [2], 'picks number 1'],
  [{ type: 'array', items: 'null' }, zigzag(2 ** 31 - 1), 'more than a payload can'],
])('refuses %j with %j', (schema, bytes, words) => expect(() => decode(schema, bytes)).toThrow(words));

it('refuses what would cost far more than its bytes', () => {
  const chain = record('Link', { nulls: { type: 'array', items: 'null' }, next: ['null', 'Link'] });
  const link = [...zigzag(600_000), 0, 2];
  expect(() => decode(chain, [...link, ...link])).toThrow('more than a payload can');
  expect(() => decode(record('R', { a: decimal({}) }), [...zigzag(70_000), ...Buffer.alloc(70_000, 1)])).toThrow(
    'over 64 KiB',
  );
});

it('reads what another implementation writes', () => {
  const schema = record('Row', {
    int: 'int',
    long: 'long',
    float: 'float',
    double: 'double',
    flags: { type: 'array', items: 'boolean' },
    notes: { type: 'map', values: ['null', 'string'] },
  });
  const writer = avro.Type.forSchema(schema);
  const finite = { noNaN: true, noDefaultInfinity: true };
  const rows = fc.record({
    int: fc.integer(),
    long: fc.integer({ min: -(2 ** 51), max: 2 ** 51 }),
    float: fc.float(finite),
    double: fc.double(finite),
    flags: fc.array(fc.boolean()),
    notes: fc.dictionary(fc.string(), fc.option(fc.string({ unit: 'binary' }))),
  });
  const property = fc.property(rows, (row) => {
    const read = JSON.parse(decode(schema, writer.toBuffer(row)));
    expect({ ...read, float: Math.fround(read.float) }).toEqual(JSON.parse(JSON.stringify(row)));
  });
  fc.assert(property, { seed: 1, numRuns: 300 });
});
