import { MIB, sourceViewSchema } from '@hookstream/model';
import { testBrokers, uniquePrefix, until } from '@hookstream/testkit';
import { CloudEvent, HTTP, Kafka as Binding } from 'cloudevents';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Cluster, hookstream, subscriber, verify } from '../src/index.js';

describe.runIf(testBrokers())('a topic source', () => {
  const cluster = new Cluster('kafka');
  const kafka = new Kafka({ brokers: testBrokers() ?? [], logLevel: logLevel.NOTHING, retry: { retries: 20 } });
  const producerOf = (options = {}) =>
    kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner, ...options });
  const producer = producerOf();
  let api, worker;

  beforeAll(async () => {
    const roles = ['ingest,admin', 'worker'].map((HOOKSTREAM_ROLES) => cluster.start({ HOOKSTREAM_ROLES }));
    [api, worker] = await Promise.all([...roles, producer.connect()]);
  });
  afterAll(() => Promise.all([cluster.close(), producer.disconnect()]));

  async function makeTopic(partitions = 1, name = `${uniquePrefix()}orders`) {
    await cluster.withLog((log) =>
      log.ensureTopic({ name, partitions, keep: { retentionMs: 3_600_000 }, maxBytes: 4 * MIB }),
    );
    return name;
  }
  const produce = (topic, ...values) => producer.send({ topic, messages: values.map((value) => ({ value })) });
  const define = (name, settings, node = api) =>
    node.call('PUT', `/v1/sources/${name}`, { kind: 'topic', ...settings });
  const shows = (name, holds, node = api) =>
    until(async () => {
      const view = sourceViewSchema.parse((await node.get(`/v1/sources/${name}`)).body);
      return holds(view) && view;
    }, `${name} to show ${holds}`);
  async function subscribe(name, node = api) {
    const receiver = await subscriber();
    const { body } = await node.post('/v1/subscriptions', { url: receiver.url, sources: [name] });
    return Object.assign(receiver, { secret: body.secret, texts: () => receiver.requests.map(({ text }) => text) });
  }
  const framed = (id, text) => Buffer.concat([Buffer.from([0, 0, 0, 0, id]), Buffer.from(text)]);

  it.concurrent("waits for its tenant's rate, and is neither stuck nor loses a record", async () => {
    const [topic, receiver] = await Promise.all([makeTopic(), subscriber()]);
    await api.post('/v1/subscriptions', { url: receiver.url, tenant: 'paced' });
    await api.call('PUT', '/v1/tenants/paced', { limits: { messagesPerSecond: 0.001 } });
    await produce(topic, '1', '2', '3');
    await define('paced', { topics: [topic], from: 'earliest', tenant: 'paced' });
    await receiver.next();
    await shows('paced', ({ lag, status, counts }) => lag === 2 && status === 'running' && counts.accepted === 1);
    await api.call('PUT', '/v1/tenants/paced', {});
    await until(() => receiver.requests.length === 3);
    expect(receiver.requests.map(({ text }) => text).sort()).toEqual(['1', '2', '3']);
  });

  it.concurrent('delivers committed records only, and stops when it is deleted', async () => {
    const [topic, receiver] = await Promise.all([makeTopic(), subscribe('plain')]);
    const transactional = producerOf({ transactionalId: uniquePrefix(), maxInFlightRequests: 1 });
    await transactional.connect();
    for (const end of ['abort', 'commit', 'abort']) {
      const transaction = await transactional.transaction();
      await transaction.send({ topic, messages: [{ value: `{"n":9007199254740993,"end":"${end}"}` }] });
      await transaction[end]();
    }
    await transactional.disconnect();
    const { status, body } = await define('plain', { topics: [topic], from: 'earliest' });
    expect([status, body.feeds[0].group]).toEqual([201, expect.stringMatching(`^${cluster.prefix}source.plain.`)]);
    const request = await receiver.next();
    verify(request, receiver.secret);
    expect(request.headers).toMatchObject({ 'webhook-event-type': topic, 'content-type': 'application/json' });
    await shows('plain', ({ status, lag, counts }) => status === 'running' && lag === 0 && counts.accepted === 1);

    await api.call('DELETE', '/v1/sources/plain');
    await until(async () => {
      const admin = kafka.admin();
      const { groups } = await admin.describeGroups([body.feeds[0].group]).finally(() => admin.disconnect());
      return groups[0].members.length === 0;
    }, 'the worker to leave the group');
    await produce(topic, 'between');
    await define('plain', { topics: [topic] });
    await produce(topic, 'after');
    await receiver.received(2);
    await cluster.settled(`events.${topic}`);
    expect(receiver.texts()).toEqual(['{"n":9007199254740993,"end":"commit"}', 'after']);
  });

  it.concurrent('waits for a registry or a topic and says so, and dead-letters what cannot be read', async () => {
    const [topic, receiver, registry] = await Promise.all([makeTopic(), subscribe('typed'), subscriber(503)]);
    const large = framed(1, JSON.stringify('x'.repeat(MIB)));
    await api.call('PUT', '/v1/event-types/typed.event', { schema: { type: 'object' } });
    await produce(topic, 'no frame', framed(1, '{"a":1}'), large, null, framed(1, '[]'));
    const later = `${uniquePrefix()}later`;
    const login = { url: registry.url, username: 'user', password: 'hunter2' };
    const settings = { format: 'schemaRegistry', registry: login, from: 'earliest', eventType: 'typed.event' };
    await define('typed', { topics: [topic], ...settings });
    const stuck = await shows('typed', ({ status, lag }) => status === 'stuck' && lag === 4);
    expect(stuck).toMatchObject({ error: expect.stringContaining('answered 503'), registry: { password: '***' } });

    expect((await worker.get('/metrics')).text).toContain('hookstream_stuck_sources 1');
    const lags =
      /^hookstream_source_lag_records\{source="typed"\} 4$.*^hookstream_source_lag_oldest_seconds\{source="typed"\} \d/ms;
    await until(async () => lags.test((await api.get('/metrics')).text), "the source's lag in the metrics");

    const other = await subscribe('later');
    expect((await define('later', { topics: [later] })).body.error).toContain(`${later} does not exist`);
    await produce(await makeTopic(1, later), 'first');
    expect((await other.next()).text).toBe('first');

    expect((await define('typed', { ...stuck, description: 'Written back' })).status).toBe(200);
    registry.answer({ body: JSON.stringify({ schemaType: 'JSON', schema: '{}' }) });
    const done = await shows('typed', ({ status, counts }) => status === 'running' && counts.deadLettered === 3);
    expect(done.counts).toMatchObject({ accepted: 1, skipped: 1 });
    expect((await receiver.next()).text).toBe('{"a":1}');
    expect(registry.requests.at(-1).headers.authorization).toBe(`Basic ${btoa('user:hunter2')}`);
    const letters = await cluster.records('dlt.hookstream.source.typed', 3);
    expect(letters.map(({ headers }) => headers['hookstream-reason'])).toEqual([
      'unreadable',
      'unreadable',
      'rejected',
    ]);
    expect(letters[1].value.equals(large)).toBe(true);
    expect(letters[1].headers['hookstream-last-error']).toMatch(
      `offset 2 of ${topic}/0 cannot be read: its payload is`,
    );
    await until(
      async () => (await api.get('/v1/dead-letters?eventType=hookstream.source.typed')).body.data.length === 3,
    );
    expect(api.output + worker.output).not.toContain('hunter2');
  });

  it.concurrent('passes CloudEvents on whole, and tells two producers of one id apart', async () => {
    const [topic, receiver] = await Promise.all([makeTopic(), subscribe('events')]);
    await define('events', { topics: [topic], format: 'cloudevents' });
    const fields = { id: '1', type: 'com.example.paid', datacontenttype: 'application/json', region: 'eu' };
    const [one, two] = ['/one', '/two'].map((source) => new CloudEvent({ ...fields, source, data: { source } }));
    const records = [Binding.binary(one), Binding.binary(one), Binding.structured(two)];
    const given = (headers) => Object.fromEntries(Object.entries(headers).filter(([, text]) => text !== undefined));
    const asText = (value) => (typeof value === 'string' ? value : JSON.stringify(value));
    await producer.send({
      topic,
      messages: records.map(({ headers, value }) => ({ headers: given(headers), value: asText(value) })),
    });
    await receiver.received(2);
    await cluster.settled('events.com.example.paid');
    const events = receiver.requests.map(({ headers, text }) => HTTP.toEvent({ headers, body: text }).toJSON());
    expect(events.sort((a, b) => a.source.localeCompare(b.source))).toEqual([one.toJSON(), two.toJSON()]);
    expect(receiver.requests.map(({ headers }) => headers['webhook-message-id'])).toEqual(['1', '1']);
    expect(new Set(receiver.requests.map(({ headers }) => headers['webhook-id'])).size).toBe(2);
  });

  it.concurrent('is tried out from the command with nothing saved, and refused when it cannot work', async () => {
    const topic = await makeTopic();
    await produce(topic, '{"op":"c","source":{"table":"orders"}}', null, 'junk');
    const args = ['sources', 'test', 'trial', '--topic', topic, '--format', 'debezium'];
    const { code, stdout } = await hookstream(args, { env: { HOOKSTREAM_URL: api.url } }).exited;
    expect([code, stdout]).toEqual([
      0,
      expect.stringMatching(/@2 +\(unreadable\).*\n.*tombstone\n.*@0 +orders.created/),
    ]);
    expect((await api.get('/v1/sources/trial')).status).toBe(404);
    for (const [settings, words] of [
      [{ topics: [`${cluster.prefix}registry`] }, "Hookstream's own topics"],
      [{ topics: ['orders.*'] }, 'not a pattern'],
      [{ topics: [topic], format: 'schemaRegistry' }, 'registry: is required'],
    ]) {
      expect(await define('trial', settings)).toMatchObject({ status: 400, text: expect.stringContaining(words) });
    }
  });

  it.concurrent(
    'begins at the moment it was saved, keeps order, and repeats nothing that it reads again',
    async () => {
      await using own = new Cluster('kafka', { HOOKSTREAM_MAX_EVENT_TYPES: '1' });
      const [node, topic, extra] = await Promise.all([
        own.start({ HOOKSTREAM_ROLES: 'admin' }),
        makeTopic(2),
        makeTopic(),
      ]);
      const receiver = await subscribe('late', node);
      await producer.send({ topic, messages: [{ partition: 0, value: 'before' }] });
      expect((await define('late', { topics: [topic], ordered: true }, node)).body).toMatchObject({
        status: 'starting',
        lag: 0,
      });
      const values = Array.from({ length: 60 }, (_, n) => `${n % 3}:${n}`);
      await producer.send({ topic, messages: values.map((value) => ({ key: value[0], value })) });
      const { feeds } = await shows('late', ({ lag }) => lag === 60, node);
      await node.restart({ HOOKSTREAM_ROLES: 'admin,worker' });
      await receiver.received(60);
      await node.stop();

      // What a crash between the write and the commit leaves, at its worst.
      const admin = kafka.admin();
      const starts = [
        { partition: 0, offset: '1' },
        { partition: 1, offset: '0' },
      ];
      await admin.setOffsets({ groupId: feeds[0].group, topic, partitions: starts }).finally(() => admin.disconnect());
      await node.start();
      await own.records('ordered', 120);
      await own.settled('ordered');
      const byKey = (texts) => texts.toSorted((a, b) => a[0] - b[0]);
      expect(byKey(receiver.texts())).toEqual(byKey(values));

      await define('extra', { topics: [extra] }, node);
      await produce(extra, 'one type too many');
      expect(await shows('extra', ({ status }) => status === 'stuck', node)).toMatchObject({
        lag: 1,
        error: expect.stringContaining('HOOKSTREAM_MAX_EVENT_TYPES'),
      });
      await define('extra', { topics: [extra], eventType: topic }, node);
      await shows('extra', ({ status, lag }) => status === 'running' && lag === 0, node);
    },
    120_000,
  );
});
