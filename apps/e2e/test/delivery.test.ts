import { randomBytes } from 'node:crypto';
import { MIB } from '@hookstream/model';
import { testLogKinds } from '@hookstream/testkit';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Cluster, hasKcat, kcat, subscriber, verify } from '../src/index.js';

describe.each(testLogKinds())('delivery on the %s log', (kind) => {
  const cluster = new Cluster(kind, { HOOKSTREAM_RETRY_ATTEMPTS: '2', HOOKSTREAM_RETRY_INITIAL: '50ms' });
  let node;
  beforeAll(async () => (node = await cluster.start()));
  afterAll(() => cluster.close());

  const deadLetter = async (type, id) => {
    for (let count = 1; ; count++) {
      const found = (await cluster.records(`dlt.${type}`, count)).find(
        ({ headers }) => headers['hookstream-id'] === id,
      );
      if (found) return found;
    }
  };

  it('arrives signed, through a topic and a group named for its type', async () => {
    const receiver = await subscriber();
    const eventType = 'help-desk-assistance-completed';
    const webhookUrl = `${receiver.url}/help-desk/webhook`;
    const answer = await node.post('/webhook', { eventType, webhookUrl, payload: { id: 'id-1', status: 'completed' } });
    expect(answer.body).toEqual({ success: true, id: expect.any(String) });

    const request = await receiver.next();
    expect(request).toMatchObject({ method: 'POST', text: '{"id":"id-1","status":"completed"}' });
    expect(request.headers).toMatchObject({
      'content-type': 'application/json',
      'webhook-id': answer.body.id,
      'idempotency-key': answer.body.id,
      'webhook-message-id': answer.body.id,
      'webhook-event-type': eventType,
      'webhook-attempt': '1',
      'user-agent': expect.stringMatching(/^Hookstream\/\d+\.\d+\.\d+$/),
    });
    verify(request, await node.secretFor(webhookUrl));
    const anothers = await node.secretFor('http://127.0.0.1:1/');
    expect(() => verify(request, anothers)).toThrow('No matching signature');

    await cluster.settled(`events.${eventType}`);
    expect(await cluster.read(`events.${eventType}`)).toHaveLength(1);
    expect(await cluster.read(`dlt.${eventType}`)).toEqual([]);
    expect(receiver.requests).toHaveLength(1);
    expect(node.output).not.toContain(answer.body.id);
  });

  it('names the log in its first line', () => {
    expect(node.logs[0].msg).toContain(kind === 'kafka' ? cluster.env.KAFKA_BROKERS : 'the embedded log');
  });

  it('keeps apart types whose names a broker would confuse', async () => {
    const receiver = await subscriber();
    const types = ['order.created', 'order_created', 'orders/create', 'Order.Created'];
    const messages = types.map((eventType) => ({ eventType, webhookUrl: receiver.url, id: 42 }));
    expect((await node.post('/webhook/batch', { messages })).body).toEqual({
      success: true,
      ids: types.map(() => '42'),
    });
    const requests = await receiver.received(4);
    expect(requests.map(({ headers }) => headers['webhook-event-type']).sort()).toEqual(types.toSorted());
    expect(await cluster.read('events.order.created')).toHaveLength(1);
  });

  it.runIf(kind === 'kafka' && hasKcat)('makes these topics, as kcat lists them', async () => {
    await node.send({ eventType: 'Listed_Type' });
    const names = JSON.parse(await kcat(cluster, '-L', '-J')).topics.map(({ topic }) => topic);
    const ours = names
      .filter((name) => name.startsWith(cluster.prefix))
      .map((name) => name.slice(cluster.prefix.length));
    expect(ours).toEqual(expect.arrayContaining(['journal', 'ordered', 'pending', 'registry']));
    expect(ours.filter((name) => name.includes('listed')).sort()).toEqual([
      expect.stringMatching(/^dlt\.listed-type--[0-9a-f]+$/),
      expect.stringMatching(/^events\.listed-type--[0-9a-f]+$/),
    ]);
  });

  it('accepts a message with no URL, and sends it nowhere', async () => {
    await node.send({ eventType: 'unrouted', payload: { secret: true } });
    await cluster.settled('events.unrouted');
    expect(await cluster.read('dlt.unrouted')).toEqual([]);
  });

  it.concurrent.each([
    ['numbers that a parser would change', '{"z":9007199254740993,"2":1.0,"1":1.10}'],
    ['pretty-printed JSON', '{\r\n\t"a" : [ 1,\n  2 ]\n}'],
    ['an array', '[1, null,"x"]'],
    ['a bare string', '"text"'],
    ['text beyond ASCII', '{"t":"é注文🙂"}'],
    ['escapes that are not text', '{"a":"x\\u0000y","b":"\\ud83d"}'],
    [
      'exactly 1 MiB',
      `"${randomBytes(MIB)
        .toString('base64')
        .slice(0, MIB - 2)}"`,
    ],
  ])('keeps %s byte for byte, on each attempt and in the dead letter', async (_name, payload) => {
    const receiver = await subscriber(500);
    const id = await node.send(`{"eventType":"bytes", "payload": ${payload} ,"webhookUrl":"${receiver.url}"}`);
    const bytes = Buffer.from(payload);
    for (const request of await receiver.received(2)) {
      expect(request.body.equals(bytes)).toBe(true);
      expect(request.headers['content-length']).toBe(String(bytes.length));
      verify(request, await node.secretFor(receiver.url));
    }
    expect((await deadLetter('bytes', id)).value.equals(bytes)).toBe(true);
  });

  it('refuses one byte over the limit', async () => {
    const { url } = await subscriber();
    const answer = await node.post('/webhook', { eventType: 'bytes', webhookUrl: url, payload: 'x'.repeat(MIB - 1) });
    expect([answer.status, answer.body.error.code]).toEqual([413, 'PAYLOAD_TOO_LARGE']);
  });

  it('sends a binary body with its method, through a retry', async () => {
    const receiver = await subscriber(500, 200);
    const body = Buffer.from([0, 0xff, 0xfe, 0x80, 10]);
    await node.send({
      eventType: 'bytes',
      webhookUrl: receiver.url,
      method: 'put',
      payloadBase64: body.toString('base64'),
    });
    const sent = { method: 'PUT', body, headers: { 'content-type': 'application/octet-stream' } };
    expect(await receiver.received(2)).toMatchObject([sent, sent]);
  });

  it('leaves the path and the query as they were written', async () => {
    const receiver = await subscriber(500, 200);
    const path = '/a%2Fb?sig=Q%2B%3D&x=1&x=2&flag';
    await node.send({ eventType: 'bytes', webhookUrl: receiver.url + path });
    expect((await receiver.received(2)).map(({ url }) => url)).toEqual([path, path]);
  });

  it("sends a URL's password and the extra headers, and stores neither in the clear", async () => {
    const receiver = await subscriber(500);
    const webhookUrl = `http://u:p%40s-word@127.0.0.1:${receiver.port}/`;
    const id = await node.send({ eventType: 'auth', webhookUrl, headers: { 'X-Token': 'header-secret' } });
    const basic = Buffer.from('u:p@s-word').toString('base64');
    for (const { headers } of await receiver.received(2)) {
      expect(headers).toMatchObject({ authorization: `Basic ${basic}`, 'x-token': 'header-secret' });
    }
    expect((await deadLetter('auth', id)).headers['hookstream-url']).toBe(`http://***@127.0.0.1:${receiver.port}/`);

    const topics = await Promise.all(
      ['events.auth', 'dlt.auth', 'pending', 'journal'].map((name) => cluster.read(name)),
    );
    const stored = topics.flat().map(({ key, value, headers }) => `${key} ${value} ${JSON.stringify(headers)}`);
    const leak = new RegExp(`s-word|header-secret|${basic}`);
    expect([...stored, node.output].filter((text) => leak.test(text))).toEqual([]);
  });

  it.each([
    { 'CONTENT-TYPE': 'text/plain' },
    { 'Webhook-Signature': 'v1,x' },
    { 'X-A': 'a\r\nb: c' },
    { 'X-A': '注文' },
  ])('refuses the headers %j at once, not at sending', async (headers) => {
    const { url } = await subscriber();
    const { status, body } = await node.post('/webhook', { eventType: 'bytes', webhookUrl: url, headers });
    expect([status, body.error.details[0].path]).toEqual([400, `headers.${Object.keys(headers)[0]}`]);
  });
});
