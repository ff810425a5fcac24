import { describe, expect, it } from 'vitest';
import { MESSAGE_ID, MIB } from '@hookstream/model';
import { parseBatch, parseMessage } from '../src/request/messages.js';

const now = Date.parse('2030-01-01T00:00:00Z');
const urlProblem = (url) => (url.includes('blocked') ? 'is not public' : undefined);
const contextWith = (headers = {}) => ({ headers, caller: { name: 'billing' }, now, urlProblem });
const parseText = (text, headers?) => parseMessage(Buffer.from(text), contextWith(headers));
const parse = (fields, headers?) => parseText(JSON.stringify({ eventType: 'a', ...fields }), headers);
const batch = (messages, headers?) => parseBatch(Buffer.from(JSON.stringify({ messages })), contextWith(headers));

function refusalOf(work) {
  try {
    work();
  } catch ({ code, message, details }) {
    return { code, message, path: details[0]?.path };
  }
  return undefined;
}

it('takes null as absent in every optional field but payload', () => {
  const names = 'webhookUrl payloadBase64 contentType method headers id tenant source orderingKey deliverAt tags';
  const nulls = Object.fromEntries(names.split(' ').map((name) => [name, null]));
  const plain = { eventType: 'a', contentType: 'application/json', source: 'billing' };
  expect(parse(nulls)).toEqual({ ...plain, payload: Buffer.from('{}') });
  expect(parse({ payload: null })).toEqual({ ...plain, payload: Buffer.from('null') });
  for (const name of names.split(' ')) expect(refusalOf(() => parse({ [name]: '' })).path).toBe(name);
});

it('keeps each tag once, and no empty list', () => {
  expect(parse({ tags: ['order:1', 'größe', 'order:1'] }).tags).toEqual(['order:1', 'größe']);
  expect(parse({ tags: [' order:1 ', 'order:1\r\n', 'gro\u0308ße'] }).tags).toEqual(['order:1', 'gr\u00f6ße']);
  expect(parse({ tags: [] }).tags).toBeUndefined();
});

it.each([
  [{ contentType: 'text/plain' }, '', 'text/plain'],
  [{ contentType: 'text/xml', payload: '<a b="é"/>\n' }, '<a b="é"/>\n', 'text/xml'],
  [{ contentType: 'Application/Vnd.X+JSON; v=1', payload: 'a' }, '"a"', 'Application/Vnd.X+JSON; v=1'],
  [{ payloadBase64: 'Pj4+Pz8/YQ==' }, '>>>???a', 'application/octet-stream'],
  [{ payloadBase64: 'Pj4-Pz8_YQ', contentType: 'image/png' }, '>>>???a', 'image/png'],
  [{ payloadBase64: 'Pj4+\r\nPz8/YQ==\n' }, '>>>???a', 'application/octet-stream'],
])('makes the body of %j', (fields, text, contentType) => {
  expect(parse(fields)).toMatchObject({ payload: Buffer.from(text), contentType });
});

it.each([
  [{ eventType: undefined }, 'eventType', 'is required'],
  [{ eventType: 'a b' }, 'eventType', 'must be 1 to 128'],
  [{ eventType: 'a'.repeat(129) }, 'eventType', 'must be 1 to 128'],
  [{ eventType: 'hookstream.delivery.dead' }, 'eventType', 'reserved'],
  [{ tags: 'order:1' }, 'tags', 'must be a list'],
  [{ tags: ['a', 'b'.repeat(129)] }, 'tags[1]', 'at most 128 characters'],
  [{ tags: ['  '] }, 'tags[0]', 'must not be empty'],
  [{ tags: ['a\nb'] }, 'tags[0]', 'control characters'],
  [{ tags: [...'abcdefghijk'] }, 'tags', 'at most 10 tags'],
  [{ webhook_url: null }, 'webhook_url', 'did you mean "webhookUrl"?'],
  [{ url: 'http://a' }, 'url', 'did you mean "webhookUrl"?'],
  [{ paylaod: {} }, 'paylaod', 'did you mean "payload"?'],
  [{ eventType: undefined, EventType: 'a' }, 'EventType', 'did you mean "eventType"?'],
  [{ constructor: 1 }, 'constructor', 'is not a known field'],
  [{ webhookUrl: 'a.test/hook' }, 'webhookUrl', 'http://'],
  [{ webhookUrl: `http://a/${'x'.repeat(8192)}` }, 'webhookUrl', '8 KiB'],
  [{ method: 'GET' }, 'method', 'POST, PUT'],
  [{ id: 1.5 }, 'id', 'integer'],
  [{ id: 'a.b' }, 'id', 'integer'],
  [{ tenant: 7 }, 'tenant', 'must be a string'],
  [{ headers: { Host: 'a' } }, 'headers.Host', 'reserved'],
  [{ headers: { a: '1', A: '2' } }, 'headers.A', 'twice'],
  [{ headers: { a: 'x'.repeat(16_384) } }, 'headers', '16 KiB'],
  [{ contentType: 'text/plain\r\nx: y' }, 'contentType', 'media type'],
  [{ contentType: 'text/plain', payload: {} }, 'payload', 'must be a string'],
  [{ contentType: 'text/plain', payload: '\ud83d' }, 'payload', 'surrogate'],
  [{ payload: 1, payloadBase64: 'YQ==' }, 'payloadBase64', 'together'],
  [{ payloadBase64: 'not base64' }, 'payloadBase64', 'not valid base64'],
  [{ payloadBase64: 'YQ==YQ==' }, 'payloadBase64', 'not valid base64'],
  [{ payloadBase64: '\n' }, 'payloadBase64', 'not valid base64'],
  [{ deliverAt: '2030-01-02T00:00:00' }, 'deliverAt', 'with an offset'],
  [{ deliverAt: '2029-02-30T00:00:00Z' }, 'deliverAt', 'RFC 3339'],
  [{ deliverAt: '2030-01-31T00:00:01Z' }, 'deliverAt', '30 days'],
  [{ deliverAt: '2020-01-01T00:00:00Z', orderingKey: 'k' }, 'deliverAt', 'orderingKey'],
])('refuses case %# and names the field', (fields, path, words) => {
  const message = expect.stringContaining(words);
  expect(refusalOf(() => parse(fields))).toEqual({ code: 'INVALID_REQUEST', path, message });
});

it('refuses a URL that the guard refuses, and a body that is no object', () => {
  expect(refusalOf(() => parse({ webhookUrl: 'http://blocked' })).code).toBe('URL_NOT_ALLOWED');
  for (const text of ['[]', 'null', '"a"']) expect(() => parseText(text)).toThrow('The request must be a JSON object');
});

it.each([
  ['2030-01-31T00:00:00Z', '2030-01-31T00:00:00.000Z'],
  ['2030-01-02T03:00:00+0530', '2030-01-01T21:30:00.000Z'],
  ['2030-01-02 03:00:00.5 -0100', '2030-01-02T04:00:00.500Z'],
  ['2030-01-02t03:00:00z', '2030-01-02T03:00:00.000Z'],
  ['2030-01-02 03:00:00+02:00', '2030-01-02T01:00:00.000Z'],
  ['2030-01-02T03:00:00.123001-00:30', '2030-01-02T03:30:00.124Z'],
])('reads the time %s, and never as earlier', (deliverAt, time) => {
  expect(new Date(parse({ deliverAt }).deliverAt).toISOString()).toBe(time);
});

it.each([
  ['JSON', (bytes) => ({ payload: 'x'.repeat(bytes - 2) })],
  ['escaped text', (bytes) => ({ payload: '\0'.repeat(bytes), contentType: 'text/plain' })],
  ['base64', (bytes) => ({ payloadBase64: Buffer.alloc(bytes).toString('base64') })],
])('takes 1 MiB of %s, and not a byte more', (_, fieldsOf) => {
  expect(parse(fieldsOf(MIB)).payload.length).toBe(MIB);
  expect(refusalOf(() => parse(fieldsOf(MIB + 1))).code).toBe('PAYLOAD_TOO_LARGE');
});

describe('the id', () => {
  it.each(['0', '-7', '42', '9007199254740993', '9'.repeat(128)])('keeps the digits of %s', (digits) => {
    expect(parseText(`{"eventType":"a","id": ${digits} }`).id).toBe(digits);
  });

  it('is refused where it would be rounded', () => {
    expect(refusalOf(() => parseText('{"eventType":"a","id":9007199254740993.0}')).path).toBe('id');
  });

  it('comes from Idempotency-Key when the body has none, hashed if it must be', () => {
    const idWith = (key, fields = {}) => parse(fields, { 'idempotency-key': key }).id;
    expect([idWith('key'), idWith('key', { id: 'own' })]).toEqual(['key', 'own']);
    expect(idWith('a.b')).toMatch(MESSAGE_ID);
    expect(idWith('a.b')).toBe(idWith('a.b'));
    expect(idWith('a.b')).not.toBe(idWith('a.c'));
    expect(() => idWith('')).toThrow('Idempotency-Key');
  });

  it('is the key and the index in a batch', () => {
    const messages = [{ eventType: 'a' }, { eventType: 'a', id: 7 }, { eventType: 'a' }];
    const idsWith = (key) => batch(messages, { 'idempotency-key': key }).map(({ id }) => id);
    expect(idsWith('key')).toEqual(['key:0', '7', 'key:2']);
    expect(idsWith('k'.repeat(128))[2]).toMatch(/^[0-9a-f]{32}:2$/);
  });
});

it('names the index of the message that refuses a batch', () => {
  const good = { eventType: 'a' };
  expect(refusalOf(() => batch([good, { eventType: '' }])).path).toBe('messages[1].eventType');
  expect(refusalOf(() => batch([good, good, { ...good, payloadBase64: '!' }])).path).toBe('messages[2].payloadBase64');
  expect(batch(Array(1000).fill(good))).toHaveLength(1000);
  expect(refusalOf(() => batch(Array(1001).fill(good))).code).toBe('PAYLOAD_TOO_LARGE');
});

it('refuses a batch for its first wrong message, and a message with too many values before it checks them', () => {
  expect(() => batch([{ eventType: 'a' }, { eventType: '' }, { eventType: 1 }])).toThrow(/^messages\[1\][^(]*$/);
  const headers = Object.fromEntries(Array.from({ length: 32 }, (_, n) => [`x-${n}`, 'a']));
  const full = { eventType: 'a', headers, tags: [...'0123456789'], payload: Array(600).fill(0) };
  expect(batch(Array(1000).fill(full))).toHaveLength(1000);
  expect(() => batch([full, { ...full, tags: Array(500).fill(0) }])).toThrow('the limit is 500 JSON values');
});

it("limits a URL's host, and not its password or path", () => {
  const long = 'a'.repeat(600);
  expect(parse({ webhookUrl: `https://u:${long}@a.test/${long}` }).url).toHaveLength(1218);
  expect(() => parse({ webhookUrl: `https://u@${long}/` })).toThrow('a host of at most 512 characters');
});

it('keeps a valid trace, and drops any other', () => {
  const traceparent = `00-${'a'.repeat(32)}-${'b'.repeat(16)}-01`;
  expect(parse({}, { traceparent, tracestate: 'k=v' })).toMatchObject({ traceparent, tracestate: 'k=v' });
  expect(parse({}, { traceparent: `01${traceparent.slice(2)}-more` }).traceparent).toBe(traceparent);
  expect(parse({}, { traceparent, tracestate: 'k=é' }).tracestate).toBeUndefined();
  for (const wrong of ['x', traceparent.replaceAll('a', '0'), `${traceparent}-more`, `ff${traceparent.slice(2)}`]) {
    expect(parse({}, { traceparent: wrong, tracestate: 'k=v' })).toEqual(parse({}));
  }
});
