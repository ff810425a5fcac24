import { afterAll, beforeAll, describe, expect, it } from 'vitest';
import { startApi } from './fixture.js';

let node, portal;
beforeAll(async () => {
  node = await startApi();
  portal = { key: (await node.call('POST', '/v1/portal-links', { tenant: 'acme' })).body.url.split('#token=')[1] };
});
afterAll(() => node.stop());

const url = 'https://hooks.slack.com/services/T0/B0/HIDDEN';
const masked = 'https://hooks.slack.com/***';
const post = (fields = {}) => node.call('POST', '/v1/subscriptions', { url, tenant: 'acme', ...fields });
const made = async (fields?) => {
  const { id } = (await post(fields)).body;
  const call = (method, body?, options?) => node.call(method, `/v1/subscriptions/${id}`, body, options);
  return { id, call, stored: () => node.registry.subscriptions.get(id) };
};

describe("a subscription's secret URL", () => {
  it('is whole only for an admin key', async () => {
    const { call } = await made();
    const callers = [{}, { key: await node.newKey('admin', 'acme') }, { key: await node.newKey('read') }, portal];
    const seen = await Promise.all(callers.map(async (options) => (await call('GET', undefined, options)).body.url));
    expect(seen).toEqual([url, url, masked, masked]);
    expect((await node.call('GET', '/v1/subscriptions', undefined, portal)).text).not.toContain('HIDDEN');
  });

  it('is kept by one who writes back what they read', async () => {
    const { call, stored } = await made();
    const { body } = await call('GET', undefined, portal);
    expect((await call('PATCH', { ...body, description: 'edited' }, portal)).body.url).toBe(masked);
    expect(stored()).toMatchObject({ url, description: 'edited' });
  });

  it.each([
    [{ url: 'https://other.test/***' }, 400],
    [{ url: `${masked}?thread=1` }, 400],
    [{ url: `${masked}/more`, secretUrl: false }, 400],
    [{ secretUrl: false }, 403],
    [{ url: masked, secretUrl: false }, 403],
  ])('is not given away by the edit %j', async (edit, status) => {
    const { call, stored } = await made();
    expect((await call('PATCH', edit, portal)).status).toBe(status);
    expect(stored().url).toBe(url);
  });

  it('can be made plain by an admin key, which the audit trail notes', async () => {
    const { id, call } = await made();
    await call('PATCH', { secretUrl: false });
    expect((await call('GET', undefined, portal)).body.url).toBe(url);
    expect((await node.call('GET', `/v1/audit?resourceId=${id}`)).body.data[0].fields).toEqual(['secretUrl']);
  });

  it.each([masked, `${masked}?thread=1`])('cannot be copied from the masked form %s', async (copy) => {
    expect((await post({ url: copy })).text).toContain('no secret path is stored');
  });
});

it.each([{ webhookUrl: masked }, { webhookUrl: 'https://own.test/***?a=1', secretUrl: true }])(
  'refuses a message with the masked URL of %j',
  async (fields) => {
    const { status, text } = await node.call('POST', '/webhook', { eventType: 'a', ...fields });
    expect([status, text]).toEqual([400, expect.stringContaining('give the whole URL')]);
  },
);

it("seals a message's hook URL unasked, and wants a URL for secretUrl", async () => {
  const send = (fields) => node.call('POST', '/webhook', { eventType: 'chat', payload: 1, ...fields });
  for (const fields of [{}, { secretUrl: false }]) await send({ webhookUrl: url, ...fields });
  const [sealed, plain] = (await node.events('chat')).map(({ message }) => message);
  expect([sealed.secretUrl, JSON.stringify(sealed).includes('HIDDEN')]).toEqual([true, false]);
  expect([plain.url, 'secretUrl' in plain]).toEqual([url, false]);
  expect((await send({ secretUrl: true })).text).toContain('needs a webhookUrl');
});

it('takes a contentType only beside a transform', async () => {
  expect((await post({ contentType: 'text/plain' })).text).toContain('needs a transform');
  expect((await post({ contentType: 'text', transform: 'type' })).text).toContain('must be a media type');
});

it('shows the address that a name resolved to only to an operator', async () => {
  const error = 'db.corp resolves to 10.1.2.3, which is not a public address';
  const testSubscription = async () => ({ kind: 'failed', cause: 'blocked', error, durationMs: 1 });
  const own = await startApi({ admin: { testSubscription } });
  const { id } = (await own.call('POST', '/v1/subscriptions', { url: 'https://db.corp', tenant: 'acme' })).body;
  const test = async (options?) => (await own.call('POST', `/v1/subscriptions/${id}/test`, {}, options)).body.error;
  const errors = [await test(), await test({ key: await own.newKey('admin', 'acme') })];
  await own.stop();
  expect(errors).toEqual([error, 'db.corp resolves to ***, which is not a public address']);
});
