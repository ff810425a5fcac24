import { readFileSync } from 'node:fs';
import { CloudEvent, HTTP, Kafka } from 'cloudevents';
import fc from 'fast-check';
import { describe, expect, it } from 'vitest';
import { MIB, ownEventTypeSchema } from '@hookstream/model';
import { eventTypeFrom } from '../src/naming.js';
import { consumer } from './fixtures.js';

describe('raw', () => {
  it.each([
    ['{ "n": 9007199254740993 }', {}, 'application/json'],
    ['{ "n":', {}, 'text/plain; charset=utf-8'],
    ['', {}, 'text/plain; charset=utf-8'],
    [Buffer.from([0xff, 0xfe]), {}, 'application/octet-stream'],
    ['<a/>', { 'Content-Type': 'application/xml' }, 'application/xml'],
    ['1', { 'content-type': 'json\r\nx: y' }, 'application/json'],
  ])('passes %j on as it is', async (value, headers, contentType) => {
    const made = await consumer({ format: 'raw' })(value, { headers });
    expect(made).toMatchObject({ payload: Buffer.from(value), contentType, eventType: 'orders', source: 'shop' });
  });

  it('takes a payload up to the limit', async () => {
    const read = consumer({ format: 'raw' });
    expect((await read(Buffer.alloc(MIB))).payload).toHaveLength(MIB);
    expect((await read(Buffer.alloc(MIB + 1))).unreadable).toContain('the limit is');
  });

  it("takes the id from the record's identity, and the ordering key from its key or partition", async () => {
    const read = consumer({ format: 'raw', ordered: true });
    const made = await Promise.all([{}, {}, { offset: 1 }, { timeMs: 2 }, { topic: 'b' }].map((at) => read('1', at)));
    expect(made[0].id).toBe(made[1].id);
    expect(new Set(made.map(({ id }) => id)).size).toBe(4);
    const keys = [null, 'a', Buffer.from([0xff]), Buffer.from([0xfe]), 'x'.repeat(300)];
    const found = await Promise.all(keys.map(async (key) => (await read('1', { key })).orderingKey));
    expect(found).toEqual(['orders/0', 'a', ...Array(3).fill(expect.stringMatching(/^\w{32}$/))]);
    expect(new Set(found).size).toBe(5);
  });
});

it('makes a valid event type of any name, and two of two', () => {
  const name = fc.oneof(
    fc.string({ unit: 'binary', minLength: 1, maxLength: 200, size: 'max' }),
    fc.constant('hookstream.x'),
  );
  const property = fc.property(name, name, (one, other) => {
    const type = ownEventTypeSchema.parse(eventTypeFrom(one, '.created'));
    expect(type === eventTypeFrom(other, '.created')).toBe(one === other);
  });
  fc.assert(property, { seed: 1 });
});

describe('debezium', () => {
  /** What Debezium 3.7 wrote in a run of `KEEP_RECORDS=FILE npm run test:cdc`: with the schema wrapper, then without. */
  const records = readFileSync(new URL('debezium-postgres.jsonl', import.meta.url), 'utf8')
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));

  it.each([
    ['with', records.slice(0, 9)],
    ['without', records.slice(9)],
  ])('reads what Debezium wrote %s the schema wrapper', async (_, written) => {
    const read = consumer({ format: 'debezium', ordered: true });
    const made = await Promise.all(written.map(({ key, value }) => read(value, { key, topic: 'renamed' })));
    expect(made.map(({ eventType, skipped }) => eventType ?? skipped).sort()).toEqual([
      ...['heartbeat', 'tombstone', 'transaction marker', 'transaction marker'].map((what) => `it is a ${what}`),
      ...['created', 'deleted', 'snapshot', 'truncated', 'updated'].map((change) => `orders.${change}`),
    ]);
    for (const [index, { eventType, text, orderingKey }] of made.entries()) {
      if (!/created|updated|deleted/.test(eventType)) continue;
      expect(written[index].value).toContain(text);
      expect(text).toMatch(/^\{"before":.*"id":9007199254740993,/);
      expect(orderingKey).toBe('{"id":9007199254740993}');
    }
  });

  it("gives a change of PostgreSQL's that is written again the same id, and no other change", async () => {
    const read = consumer({ format: 'debezium' });
    const [snapshot, { key, value }] = records.slice(9);
    const { id } = await read(value, { key });
    const copy = value.replace(/"op":"c","ts_ms":\d+/, '"op":"c","ts_ms":1');
    expect(await read(copy, { key, offset: 7, timeMs: 9 })).toMatchObject({ id, upstream: { id } });

    const others = [
      value.replace('"lsn":2', '"lsn":3'),
      value.replace('"new"', '"old"'),
      value.replace('"op":"c"', '"op":"u"'),
    ];
    for (const other of others) expect((await read(other, { key })).id).not.toBe(id);
    expect((await read(value, { key: '{"id":2}' })).id).not.toBe(id);
    for (const unsure of [snapshot, { value, key: null }, { key, value: value.replace('postgresql', 'mysql') }]) {
      const [first, second] = await Promise.all(
        [0, 1].map((offset) => read(unsure.value, { key: unsure.key, offset })),
      );
      expect([first.id === second.id, second.upstream]).toEqual([false, undefined]);
    }
  });

  it.each([
    ['{"source":{"table":"t"},"databaseName":"d","ddl":"DROP TABLE t"}', { skipped: 'it is a schema change' }],
    ['{"op":"m","source":{"table":""},"message":{}}', { skipped: 'it is a logical decoding message' }],
    ['{"schema":null,"payload":null}', { skipped: 'it is a tombstone' }],
    ['\ufeff{"op":"c","source":{"collection":"users"}}', { eventType: 'users.created' }],
    [
      '{"op":"u","source":{"table":"Order Lines"}}',
      { eventType: expect.stringMatching(/^Order_Lines-\w{8}\.updated$/) },
    ],
    ['{"id":1,"status":"END","ts_ms":1}', { unreadable: expect.stringContaining('the format raw') }],
    ['{"op":"c","source":{"table":"t"}', { unreadable: expect.stringContaining('not JSON') }],
    ['\0\0\0\0\x01x', { unreadable: expect.stringContaining('has no "registry"') }],
  ])('reads %j', async (value, expected) => {
    expect(await consumer({ format: 'debezium' })(value)).toMatchObject(expected);
  });
});

describe('cloudevents', () => {
  const fields = { id: 'a-1', source: '/shop', type: 'com.example.paid', subject: 'order-1' };

  it.each(['binary', 'structured'])('keeps the id, type and data in %s mode', async (mode) => {
    const read = consumer({ format: 'cloudevents' });
    for (const [datacontenttype, data, text] of [
      ['application/json', { t: 'é注文' }, '{"t":"é注文"}'],
      ['text/plain', 'a "line"\n', 'a "line"\n'],
    ]) {
      const event = new CloudEvent({ ...fields, datacontenttype, data });
      const { headers, value } = Kafka[mode](event);
      const made = await read(typeof value === 'string' ? value : JSON.stringify(value), { headers });
      expect(made).toMatchObject({ id: 'a-1', eventType: fields.type, contentType: datacontenttype, text });
      const sent = { headers: { ...made.headers, 'content-type': made.contentType }, body: made.text };
      expect(HTTP.toEvent(sent)).toMatchObject({ ...fields, time: event.time, data });
    }
  });

  it.each([
    ['"data": {"n": 9007199254740993}', { text: '{"n": 9007199254740993}', contentType: 'application/json' }],
    ['"data_base64":"/wA="', { payload: Buffer.from([255, 0]), contentType: 'application/octet-stream' }],
    ['"subject":"é 1%\\n","retries":3', { text: '', headers: { 'ce-subject': '%C3%A9%201%25%0A', 'ce-retries': '3' } }],
    ['"data":null', { text: 'null', contentType: 'application/json' }],
    ['"data":null,"datacontenttype":"text/plain"', { text: '', contentType: 'text/plain' }],
    ['"data":null,"data_base64":"/wA="', { payload: Buffer.from([255, 0]) }],
    ['"data_base64":""', { text: '' }],
    ['"data":""', { text: '""' }],
    ['"id":"a/b"', { id: expect.stringMatching(/^\w{32}$/), headers: { 'ce-id': 'a/b' } }],
    ['"id":""', { unreadable: expect.stringContaining('no "id"') }],
    ['"a b":1', { unreadable: expect.stringContaining('cannot be sent as headers') }],
  ])('reads a structured event with %s, and no header', async (more, expected) => {
    const value = `{"specversion":"1.0","id":"1","source":"/","type":"t",${more}}`;
    expect(await consumer({ format: 'cloudevents' })(value)).toMatchObject(expected);
  });

  it('tells an event with no data from a tombstone', async () => {
    const read = consumer({ format: 'cloudevents' });
    expect(await read(null, Kafka.binary(new CloudEvent(fields)))).toMatchObject({ id: 'a-1', text: '' });
    expect(await read(null)).toEqual({ skipped: 'it is a tombstone' });
  });
});

describe('a raw value with a byte-order mark', () => {
  const marked = (text, encoding?) => Buffer.from(`\ufeff${text}`, encoding);

  it.each([marked('{"a":"ö"}'), marked('{"a":"ö"}', 'utf16le'), marked('{"a":"ö"}', 'utf16le').swap16()])(
    'is sent as the JSON that it holds (%#)',
    async (value) => {
      const made = await consumer({ format: 'raw' })(value);
      expect(made).toMatchObject({ text: '{"a":"ö"}', contentType: 'application/json' });
    },
  );

  it.each([
    [marked('a,b'), undefined],
    [marked('1', 'utf16le'), undefined],
    [Buffer.of(0xff, 0xfe, 0), undefined],
    [marked('{}'), 'text/csv'],
  ])('keeps its bytes when it holds no JSON, or declares its type (%#)', async (value, type) => {
    const made = await consumer({ format: 'raw' })(value, { headers: { 'content-type': type } });
    expect(made.payload).toEqual(value);
  });
});
