// Plain JSON, not Avro's own encoding of it: a union is its value, with no wrapper, and bytes are base64.
import { z } from 'zod';
import { LIMITS } from '@hookstream/model';
import { AvroInput } from './avro-input.js';
import { decimalText, shortestFloat } from './numbers.js';

/** Gives the next value as JSON. */
export type Read = (input: AvroInput) => string;

/** One byte may stand for a long name or symbol. A payload may be just a part of the JSON. */
const MAX_CHARACTERS = 4 * LIMITS.payloadBytes;

const decimalSchema = z.object({ logicalType: z.literal('decimal'), scale: z.int().min(0).default(0) });

function bounded(json: string): string {
  if (json.length > MAX_CHARACTERS) throw new Error('it holds more than a payload can');
  return json;
}

const numberJson = (value: number) => (Number.isFinite(value) ? String(value) : `"${value}"`);
const readString: Read = (input) => JSON.stringify(input.bytes().toString());

export const PRIMITIVES = new Map<string, Read>([
  ['null', () => 'null'],
  ['boolean', (input) => String(input.boolean())],
  ['int', (input) => String(input.int())],
  ['long', (input) => String(input.long())],
  ['float', (input) => numberJson(shortestFloat(input.bytes(4).readFloatLE()))],
  ['double', (input) => numberJson(input.bytes(8).readDoubleLE())],
  ['string', readString],
]);

/** For `bytes` and `fixed`. As the specification asks, a logical type that is unknown or invalid is passed over. */
export function binaryJson(schema: { logicalType?: unknown }): (bytes: Buffer) => string {
  const decimal = decimalSchema.safeParse(schema).data;
  if (decimal) return (bytes) => decimalText(bytes, decimal.scale);
  if (schema.logicalType !== 'big-decimal') return (bytes) => `"${bytes.toString('base64')}"`;
  return (bytes) => {
    const inner = new AvroInput(bytes);
    return decimalText(inner.bytes(), inner.int());
  };
}

function itemsOf(input: AvroInput, readItem: Read): string {
  let json = '';
  for (let count = input.blockCount(); count > 0; count = input.blockCount()) {
    while (count-- > 0) json = bounded(json + (json && ',') + readItem(input));
  }
  return json;
}

export function arrayOf(readItem: Read): Read {
  return (input) => `[${itemsOf(input, readItem)}]`;
}

export function mapOf(readValue: Read): Read {
  const readEntry: Read = (input) => `${readString(input)}:${readValue(input)}`;
  return (input) => `{${itemsOf(input, readEntry)}}`;
}

export function recordOf(fields: { name: string; read: Read }[]): Read {
  const members = fields.map(({ name, read }, index) => ({
    lead: `${index ? ',' : ''}${JSON.stringify(name)}:`,
    read,
  }));
  return (input) => {
    input.countValues(members.length);
    return `{${members.reduce((json, { lead, read }) => bounded(json + lead + read(input)), '')}}`;
  };
}
