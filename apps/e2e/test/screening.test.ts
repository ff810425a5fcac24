import { createHmac } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { tempDir, until } from '@hookstream/testkit';
import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { Cluster, hookstream, subscriber, verify } from '../src/index.js';

/** Misbehaves as each payload tells it to. */
const PLUGIN = `
const faults = {
  throw() { throw new Error('on purpose'); },
  hang: () => new Promise(() => {}),
  loop() { for (;;); },
  exit: () => process.exit(1),
  nonsense: () => ({ headers: { Host: 'elsewhere' } }),
  stray() { setTimeout(() => { throw new Error('from a timer'); }); Promise.reject(new Error('unhandled')); },
};
export default {
  init(settings) { this.stamp = settings.stamp; },
  onAccept({ payload }) {
    const { accept } = JSON.parse(payload);
    payload.fill(0);
    return faults[accept]?.();
  },
  beforeSend({ body, attempt }) {
    const { send, wrap } = JSON.parse(body);
    if (send && attempt === 1) return faults[send]();
    if (wrap) return { body: '[' + body + ']', headers: { 'X-Stamp': this.stamp, 'x-drop': null } };
  },
  onOutcome({ messageId, status }) {
    console.log('outcome', messageId, status);
    if (messageId === 'observed') throw new Error('in the observer');
  },
  close: () => console.log('closed'),
};`;

function moduleOf(name, text) {
  const file = join(tempDir(), name);
  writeFileSync(file, text);
  return file;
}

const cluster = new Cluster('embedded');
let node;
beforeAll(async () => {
  node = await cluster.start({
    HOOKSTREAM_PLUGINS: `hookstream/plugins/refuse-secrets, ${moduleOf('unruly.mjs', PLUGIN)}`,
    HOOKSTREAM_PLUGIN_SETTINGS: JSON.stringify({
      unruly: { stamp: 'seen' },
      'refuse-secrets': { patterns: { 'a badge': 'badge-\\d+' }, except: ['key.issued'] },
    }),
    HOOKSTREAM_RETRY_INITIAL: '100ms',
  });
});
afterAll(() => cluster.close());

const define = (name, schema) => node.call('PUT', `/v1/event-types/${name}`, { schema });
const post = (eventType, payload) => node.post('/webhook', { eventType, payload });

describe('a payload schema', () => {
  const order = {
    type: 'object',
    required: ['id', 'items'],
    additionalProperties: false,
    properties: {
      id: { type: 'integer' },
      state: { default: 'new' },
      email: { type: 'string', format: 'email', pattern: '^(?!\\.)[\\w\\-.\\@]+$' },
      items: { type: 'array', items: { $ref: '#/$defs/item' } },
    },
    $defs: { item: { properties: { price: { type: 'number', multipleOf: 0.01 } } } },
  };

  it('refuses a wrong payload with its paths, and leaves the bytes of a right one alone', async () => {
    const receiver = await subscriber();
    expect(await define('order.paid', order)).toMatchObject({ status: 201, body: { schema: order } });
    const { status, body } = await post('order.paid', { email: 'x', items: [{}, { price: '1' }], extra: 1 });
    expect([status, body.error.code]).toEqual([422, 'SCHEMA_VIOLATION']);
    expect(body.error.details.map(({ path }) => path).sort()).toEqual(
      ['email', 'extra', 'id', 'items[1].price'].map((path) => `payload.${path}`),
    );
    const messages = [{ id: 1, items: [] }, {}].map((payload) => ({ eventType: 'order.paid', payload }));
    expect((await node.post('/webhook/batch', { messages })).body.error.details[0].path).toBe('messages[1].payload.id');
    expect((await node.post('/webhook', { eventType: 'order.paid', contentType: 'text/plain' })).status).toBe(422);

    const payload = '{ "id": 9007199254740993, "email": "a@example.com", "items": [{"price": 19.990}] }';
    await node.send(`{"eventType":"order.paid","webhookUrl":"${receiver.url}","payload":${payload}}`);
    expect((await receiver.next()).text).toBe(payload);
    expect(await cluster.read('events.order.paid')).toHaveLength(1);
    await define('order.paid', null);
    expect((await post('order.paid', {})).status).toBe(200);
  });

  it.each([
    ['a', { $schema: 'http://json-schema.org/draft-07/schema#', items: [{ type: 'string' }] }],
    ['b', { $schema: 'https://json-schema.org/draft/2020-12/schema', prefixItems: [{ type: 'string' }] }],
    ['c', { items: [{ type: 'string' }], $async: true }],
  ])('is read in its own draft: %s', async (name, schema) => {
    await define(name, schema);
    expect([(await post(name, ['x', 1])).status, (await post(name, [1])).status]).toEqual([200, 422]);
  });

  it('is refused when it is invalid or refers to elsewhere, which is never fetched', async () => {
    const elsewhere = await subscriber();
    for (const [schema, words] of [
      [{ $ref: `${elsewhere.url}/order.json` }, 'nothing is fetched'],
      [{ type: 'strng' }, 'is not a valid JSON Schema: /type'],
      [{ pattern: '(' }, 'Invalid regular expression'],
      [{ $schema: 'http://json-schema.org/draft-04/schema#' }, 'draft-07 or 2020-12'],
    ]) {
      expect(await define('refused', schema)).toMatchObject({ status: 400, text: expect.stringContaining(words) });
    }
    expect([elsewhere.connections, (await node.get('/v1/event-types/refused')).status]).toEqual([0, 404]);
  });

  it('cannot hang the node with a pattern or a loop of references', async () => {
    await Promise.all([
      define('slow', { pattern: '^(a+)+$' }),
      define('looping', { type: 'object', allOf: [{ $ref: '#' }] }),
    ]);
    expect(await post('slow', `${'a'.repeat(60)}!`)).toMatchObject({
      status: 422,
      text: expect.stringContaining('takes more than'),
    });
    expect([(await post('looping', {})).status, (await post('looping', [])).status]).toEqual([200, 422]);
    expect((await post('slow', 'aaa')).status).toBe(200);
  });
});

it('takes an inbound hook under a public name in local mode, and delivers its repeat once', async () => {
  const receiver = await subscriber();
  await node.post('/v1/subscriptions', { url: receiver.url, sources: ['github'] });
  const env = { HOOKSTREAM_URL: node.url };
  const args = ['sources', 'set', 'github', '--scheme', 'github', '--secret-file', moduleOf('secret', '\ufeffshh\r\n')];
  expect((await hookstream(args, { env }).exited).stdout).toMatch(/Path +\/inbound\/github/);
  // With no --scheme, flags change the stored source, and its secret stays.
  const edit = ['github', '--map', 'tags=headers.host'];
  expect(await hookstream(['sources', 'test', ...edit], { env }).exited).toMatchObject({ code: 0 });
  expect((await hookstream(['sources', 'set', ...edit], { env }).exited).stdout).toMatch(/Map tags +headers.host/);
  expect((await hookstream(['sources', 'set', 'new', '--ordered'], { env }).exited).stderr).toContain('Give --topic');
  const hook = (path, id) =>
    new Promise((resolve, reject) => {
      const signature = `sha256=${createHmac('sha256', 'shh').update('{}').digest('hex')}`;
      const headers = {
        host: 'hooks.example.com',
        'x-hub-signature-256': signature,
        'x-github-delivery': id,
        'x-github-event': 'push',
      };
      request(node.url + path, { method: 'POST', headers }, (answer) => resolve(answer.resume().statusCode))
        .on('error', reject)
        .end('{}');
    });
  for (const id of ['one', 'one', 'two']) expect(await hook('/inbound/github', id)).toBe(200);
  expect(await hook('/webhook', 'three')).toBe(403);
  await cluster.settled('events.github.push');
  const seen = receiver.requests.map(({ headers }) => `${headers['webhook-message-id']} ${headers['x-github-event']}`);
  expect(seen.sort()).toEqual(['one push', 'two push']);
});

describe('a plug-in', () => {
  const recovered = () => until(async () => (await post('plain', {})).status === 200, 'the plug-in to answer');

  it('refuses credentials, as the example does', async () => {
    for (const [note, what] of [
      ['-----BEGIN RSA PRIVATE KEY-----', 'a private key'],
      [`id:\nAKIA${'A'.repeat(16)}`, 'an AWS access key'],
      ['badge-7', 'a badge'],
    ]) {
      const message = `The plug-in refuse-secrets refuses it: the payload holds ${what}`;
      expect(await post('leaky', { note })).toMatchObject({ status: 400, body: { error: { message } } });
    }
    expect((await node.get('/v1/event-types/leaky')).status).toBe(404);
    expect((await post('key.issued', { note: 'badge-7' })).status).toBe(200);
  });

  it('changes a request before it is signed, and an observer that throws is only logged', async () => {
    const receiver = await subscriber();
    const headers = { 'X-Drop': '1', 'X-Keep': '2' };
    await node.send({ id: 'observed', eventType: 'plain', webhookUrl: receiver.url, headers, payload: { wrap: 1 } });
    const sent = await receiver.next();
    expect(sent).toMatchObject({ text: '[{"wrap":1}]', headers: { 'x-stamp': 'seen', 'x-keep': '2' } });
    expect(sent.headers['x-drop']).toBeUndefined();
    verify(sent, await node.secretFor(receiver.url));
    await node.logged(/^outcome observed delivered$/);
    expect(await node.logged(/^A plug-in failed$/)).toMatchObject({ plugin: 'unruly', hook: 'onOutcome', failures: 1 });
    expect((await node.get('/metrics')).text).toContain('plugin_failures_total{plugin="unruly",hook="onOutcome"} 1');
  });

  it.each(['throw', 'nonsense', 'hang', 'exit', 'loop'])(
    'fails an accept with 503 on %s, and recovers',
    async (accept) => {
      const { status, headers, text } = await post('never', { accept });
      expect([status, headers.get('retry-after')]).toEqual([503, '1']);
      expect(text).toContain('The plug-in unruly failed in onAccept');
      await recovered();
      expect((await node.get('/v1/event-types/never')).status).toBe(404);
    },
  );

  it('is told of a retry and of a dead letter', async () => {
    await node.send({ id: 'doomed', eventType: 'plain', webhookUrl: (await subscriber(500, 410)).url });
    await node.logged(/^outcome doomed dead$/);
    const told = node.logs.map(({ msg }) => msg).filter((line) => line.startsWith('outcome doomed'));
    expect(told).toEqual(['outcome doomed retrying', 'outcome doomed dead']);
  });

  it('outlives an error outside any call', async () => {
    expect((await post('plain', { accept: 'stray' })).status).toBe(200);
    await until(() => node.logs.find(({ hook }) => hook === 'uncaught'), 'the error to be logged');
    expect((await post('plain', {})).status).toBe(200);
  });

  it.each(['throw', 'nonsense', 'exit'])('fails an attempt on %s, which is retried', async (send) => {
    const receiver = await subscriber();
    const id = await node.send({ eventType: 'plain', webhookUrl: receiver.url, payload: { send } });
    expect(Number((await receiver.next()).headers['webhook-attempt'])).toBeGreaterThan(1);
    const first = await until(async () => (await node.get(`/v1/messages/${id}`)).body.deliveries[0].attempts[0]);
    expect(first.error).toContain('The plug-in unruly failed in beforeSend');
  });

  it('is closed on a stop', async () => {
    expect((await node.stop()).code).toBe(0);
    await node.logged(/^closed$/);
  });

  it.concurrent.each([
    ['./missing.js', 'there is no module at'],
    [moduleOf('bad.cjs', 'module.exports = { init() { throw new Error("no token"); }, onAccept() {} };'), 'no token'],
    [moduleOf('idle.mjs', 'export default { onaccept() {} };'), 'with one of onAccept'],
  ])('stops the start when it cannot start: %#', async (module, words) => {
    const env = { HOOKSTREAM_PLUGINS: module, HOOKSTREAM_LISTEN: '127.0.0.1:0' };
    expect(await hookstream(['serve'], { env }).exited).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(words),
    });
  });
});
