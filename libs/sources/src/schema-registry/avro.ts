import avro, { type ForSchemaOptions, type Schema } from 'avsc';
import { z } from 'zod';
import { LIMITS } from '@hookstream/model';
import type { Decode, Schemas } from './frame.js';

/** Each takes at least two bytes of JSON, so more of them could never be a payload. */
const MAX_ITEMS = LIMITS.payloadBytes / 2;

const avroSchema = z.custom<Schema>();
const collectionSchema = z.looseObject({ type: z.enum(['array', 'map']), counted: z.undefined().optional() });
const decimalSchema = z.object({ type: z.enum(['bytes', 'fixed']), scale: z.int().min(0).max(1000).default(0) });

const refuseWriting = () => {
  throw new Error('this type is only read');
};

const exactLong = avro.types.LongType.__with({
  fromBuffer: (bytes: Buffer) => bytes.readBigInt64LE(),
  isValid: (value: unknown) => typeof value === 'bigint',
  fromJSON: refuseWriting,
  toJSON: refuseWriting,
  toBuffer: refuseWriting,
  compare: refuseWriting,
});

class Digits {
  constructor(readonly text: string) {}
}

class Decimal extends avro.types.LogicalType {
  declare private readonly scale: number;

  constructor(schema: Schema, options: ForSchemaOptions) {
    super(schema, options);
    this.scale = decimalSchema.parse(schema).scale;
  }

  protected override _fromValue(bytes: Buffer): Digits {
    const unscaled = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`));
    const digits = String(unscaled < 0 ? -unscaled : unscaled).padStart(this.scale + 1, '0');
    const point = digits.length - this.scale;
    return new Digits(
      `${unscaled < 0 ? '-' : ''}${digits.slice(0, point)}${this.scale ? '.' : ''}${digits.slice(point)}`,
    );
  }

  protected override _toValue = refuseWriting;
}

let itemsLeft = 0;

/** The library believes a collection's stated length, so a few corrupt bytes would have it fill the memory. */
class CountedItem extends avro.types.LogicalType {
  protected override _fromValue({ item }: { item: unknown }): unknown {
    if (--itemsLeft < 0) throw new Error('it holds more items than a payload can');
    return item;
  }

  protected override _toValue = refuseWriting;
}

/** A record of one field takes no bytes of its own, so each item can be wrapped in one. */
function countingItems(schema: Schema, options: ForSchemaOptions): avro.Type | undefined {
  const collection = collectionSchema.safeParse(schema).data;
  if (!collection) return undefined;
  const part = collection.type === 'array' ? 'items' : 'values';
  const wrapper = { type: 'record', logicalType: 'counted', fields: [{ name: 'item', type: collection[part] }] };
  return avro.Type.forSchema(avroSchema.parse({ type: collection.type, counted: true, [part]: wrapper }), options);
}

function typeHook(schema: Schema, options: ForSchemaOptions): avro.Type | undefined {
  const isLong = schema === 'long' || (typeof schema === 'object' && 'type' in schema && schema.type === 'long');
  return isLong ? exactLong : countingItems(schema, options);
}

/** A default matters only to a reader with another schema, and many in use are not quite valid. */
function withoutDefaults(text: string): Schema {
  return avroSchema.parse(JSON.parse(text, (name, value: unknown) => (name === 'default' ? undefined : value)));
}

/** Plain JSON, not Avro's own encoding of it: a union is its value, with no wrapper, and bytes are base64. */
function jsonOf(value: unknown): string {
  if (typeof value === 'bigint') return String(value);
  if (typeof value === 'number' && !Number.isFinite(value)) return `"${value}"`;
  if (typeof value !== 'object' || value === null) return JSON.stringify(value);
  if (value instanceof Digits) return value.text;
  if (Buffer.isBuffer(value)) return `"${value.toString('base64')}"`;
  if (Array.isArray(value)) return `[${value.map(jsonOf).join(',')}]`;
  if ('unwrap' in value && typeof value.unwrap === 'function') return jsonOf(Object.values(value)[0]);
  return `{${Object.entries(value)
    .map(([name, member]) => `${JSON.stringify(name)}:${jsonOf(member)}`)
    .join(',')}}`;
}

export function decoderOf({ schema, references }: Schemas): Decode {
  const options = { registry: {}, typeHook, logicalTypes: { decimal: Decimal, counted: CountedItem } };
  for (const reference of references) avro.Type.forSchema(withoutDefaults(reference.schema), { ...options });
  const type = avro.Type.forSchema(withoutDefaults(schema), { ...options });
  // Confluent's serialiser writes a value that is only bytes as it is, with no length.
  if (type.typeName === 'bytes') return (body) => Buffer.from(jsonOf(body));
  return (body) => {
    itemsLeft = MAX_ITEMS;
    return Buffer.from(jsonOf(type.fromBuffer(body)));
  };
}
