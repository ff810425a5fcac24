import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { freePort } from '@hookstream/testkit';
import { ed25519 } from '@noble/curves/ed25519';
import { verify as verifyGitHub } from '@octokit/webhooks-methods';
import { Webhook, WebhookAsymmetric, WebhookAsymmetricSigner } from 'standardwebhooks';
import Stripe from 'stripe';
import { Webhook as SvixWebhook } from 'svix';
import { describe, expect, it, onTestFinished } from 'vitest';
import { publicKeyOf, verifySignature } from '../src/index.js';
import { receiver, secretOf, sender } from './fixtures.js';

const [NEW, OLD, OTHER] = ['n', 'o', 'x'].map(secretOf);

async function signed(signature?: object, secrets = [NEW, OLD], fields = {}) {
  const r = await receiver();
  await sender()(r.url, {
    ...fields,
    signature,
    secrets,
    body: Buffer.from('{"t": "é注文🙂","a":"x\\u0000y","b":"\\ud83d"}'),
  });
  return r.next();
}

describe('signatures, while an old secret overlaps a new one', () => {
  it.each(['standard', 'svix', 'github', 'stripe'])(
    'verify with standardwebhooks under both, as %s',
    async (scheme) => {
      const { body, headers } = await signed({ scheme });
      for (const secret of [NEW, OLD]) expect(new Webhook(secret).verify(body, headers)).toHaveProperty('t');
      expect(() => new Webhook(OTHER).verify(body, headers)).toThrow(/No matching signature/);
    },
  );

  it('verify as ed25519 under both public keys', async () => {
    const { body, headers } = await signed({ scheme: 'ed25519' });
    const content = Buffer.concat([Buffer.from(`${headers['webhook-id']}.${headers['webhook-timestamp']}.`), body]);
    const bytes = (text: string, prefix: string) => Buffer.from(text.split(prefix)[1], 'base64');
    const holds = (secret: string) =>
      headers['webhook-signature']
        .split(' ')
        .map((signature) => ed25519.verify(bytes(signature, 'v1a,'), content, bytes(publicKeyOf(secret), 'whpk_')));
    expect([NEW, OLD].map(holds).flat()).toEqual([true, false, false, true]);
  });

  it('verify with WebhookAsymmetric under both public keys, for that endpoint alone', async () => {
    const { body, headers } = await signed({ scheme: 'ed25519' }, [NEW, OLD], { subscriptionId: 'sub_1' });
    const verify = (id: string, secret: string) =>
      new WebhookAsymmetric(id, [publicKeyOf(secret)]).verify(body, headers);
    for (const secret of [NEW, OLD]) expect(verify('sub_1', secret)).toHaveProperty('t');
    expect(() => verify('sub_2', NEW)).toThrow(/No matching signature/);
    expect(() => verify('sub_1', OTHER)).toThrow(/No matching signature/);
    expect(headers['webhook-signature']).toMatch(/^v1a,\S+ v1a,\S+ v2a,\S+ v2a,\S+$/);
  });

  it("verify with Svix's library from its own headers alone", async () => {
    const { body, headers } = await signed({ scheme: 'svix' });
    const own = Object.fromEntries(Object.entries(headers).filter(([name]) => name.startsWith('svix-')));
    for (const secret of [NEW, OLD]) expect(new SvixWebhook(secret).verify(body, own)).toHaveProperty('t');
    expect(() => new SvixWebhook(OTHER).verify(body, own)).toThrow(/No matching signature/);
  });

  it("verify with Stripe's library under both", async () => {
    const { body, headers } = await signed({ scheme: 'stripe' });
    const verify = (secret: string) => Stripe.webhooks.constructEvent(body, headers['stripe-signature'], secret);
    for (const secret of [NEW, OLD]) expect(verify(secret)).toHaveProperty('t');
    expect(() => verify(OTHER)).toThrow(/No signatures found/);
  });

  it("verify with GitHub's library under the old one, until the overlap ends", async () => {
    const during = await signed({ scheme: 'github' });
    expect(await verifyGitHub(OLD, during.text, during.headers['x-hub-signature-256'])).toBe(true);
    const after = await signed({ scheme: 'github', headerName: 'X-Signature' }, [NEW]);
    expect(await verifyGitHub(NEW, after.text, after.headers['x-signature'])).toBe(true);
    expect(after.headers).not.toHaveProperty('x-hub-signature-256');
  });
});

describe("a receiver's own secret", () => {
  it.each(['0b9c1f0e-6d0b-4f4e-9a53-2f1d6c7e8a90', 'a pass phrase, é'])('signs as the text %s', async (secret) => {
    const github = await signed({ scheme: 'github' }, [secret]);
    expect(await verifyGitHub(secret, github.text, github.headers['x-hub-signature-256'])).toBe(true);
    const { body, headers } = await signed({ scheme: 'stripe' }, [secret]);
    expect(Stripe.webhooks.constructEvent(body, headers['stripe-signature'], secret)).toHaveProperty('t');
    expect(new Webhook(Buffer.from(secret), { format: 'raw' }).verify(body, headers)).toHaveProperty('t');
    expect(verifySignature({ secret, headers, body })).toBe(true);
  });
});

describe('the custom scheme', () => {
  const custom = { scheme: 'custom', headerName: 'X-Signature' };

  it("can be made to pass Stripe's verifier, under the old secret during an overlap", async () => {
    const templates = { content: '{timestamp}.{body}', format: 't={timestamp},v1={signature}' };
    const { body, headers } = await signed({ ...custom, ...templates });
    expect(Stripe.webhooks.constructEvent(body, headers['x-signature'], OLD)).toHaveProperty('t');
  });

  it.each([
    [{}, 'sha256', 'hex'],
    [{ algorithm: 'sha1' }, 'sha1', 'hex'],
    [{ algorithm: 'sha512', encoding: 'base64' }, 'sha512', 'base64'],
  ])('signs any bytes with %j as OpenSSL does', async (options, hash, encoding) => {
    const body = Buffer.concat([Buffer.from('{id}$&'), Buffer.from([0xff, 0, 0xc3])]);
    const signature = { ...custom, ...options, content: '{"é":{id}}\n{body}:{timestamp}', timestampHeader: 'X-Time' };
    const r = await receiver();
    await sender()(r.url, { signature, secrets: ['hunter2hunter2'], body });
    const { headers } = await r.next();
    const input = Buffer.concat([Buffer.from('{"é":42_abc}\n'), body, Buffer.from(`:${headers['x-time']}`)]);
    const digest = execFileSync('openssl', ['dgst', `-${hash}`, '-hmac', 'hunter2hunter2', '-binary'], { input });
    expect(headers['x-signature']).toBe(digest.toString(encoding));
    expect(headers['x-time']).toBe(headers['webhook-timestamp']);
  });
});

it('takes a v2a signature of standardwebhooks only for the endpoint that it names', () => {
  const signer = new WebhookAsymmetricSigner(`whsk_${Buffer.alloc(32, 5).toString('base64')}`);
  const seconds = Math.floor(Date.now() / 1000);
  const signature = signer.sign('ep_1', 'id', new Date(seconds * 1000), '{}');
  const headers = { 'webhook-id': 'id', 'webhook-timestamp': String(seconds), 'webhook-signature': signature };
  const holds = (endpointId?: string, body = '{}') =>
    verifySignature({ secret: signer.publicKey(), endpointId, headers, body: Buffer.from(body) });
  expect([holds('ep_1'), holds('ep_2'), holds(), holds('ep_1', '[]')]).toEqual([true, false, false, false]);
});

it('hashes a large body for only the first few Ed25519 signatures of a header', async () => {
  const r = await receiver();
  const holdsAfter = async (forged: number, body: Buffer) => {
    await sender()(r.url, { signature: { scheme: 'ed25519' }, secrets: [NEW], body });
    const { headers } = await r.next();
    const signature = `v1a,${Buffer.alloc(64).toString('base64')} `.repeat(forged) + headers['webhook-signature'];
    return verifySignature({ secret: publicKeyOf(NEW), headers: { ...headers, 'webhook-signature': signature }, body });
  };
  const large = Buffer.alloc(2 ** 20);
  expect(await holdsAfter(20, Buffer.from('{}'))).toBe(true);
  expect([await holdsAfter(3, large), await holdsAfter(4, large)]).toEqual([true, false]);
});

it('takes a secret with no prefix, and never changes the public key of a secret', async () => {
  const bare = NEW.replace('whsec_', '');
  const { body, headers } = await signed(undefined, [bare]);
  expect(new Webhook(bare).verify(body, headers)).toHaveProperty('t');
  expect([NEW, bare].map(publicKeyOf)).toEqual(Array(2).fill('whpk_i8oS4sxjpdyRWG1HzejJS5xR7Mm8X+LODv/KFIw70Ns='));
});

describe('verifySignature', () => {
  it.each(['standard', 'ed25519'])('holds for %s only with the right secret and body', async (scheme) => {
    const request = await signed({ scheme });
    const holds = (secret: string, fields = {}) => verifySignature({ ...request, secret, ...fields });
    expect([holds(NEW), holds(OLD), holds(publicKeyOf(OLD))]).toEqual([true, true, scheme === 'ed25519']);
    const wrong = [holds(OTHER), holds('whpk_x'), holds(NEW, { body: Buffer.from('{}') }), holds(NEW, { headers: {} })];
    expect(wrong).toEqual([false, false, false, false]);
  });

  it.each([
    [0, true],
    [-600, false],
    [600, false],
  ])('takes what standardwebhooks signed %i s from now: %s', (offset, expected) => {
    const seconds = Math.floor(Date.now() / 1000) + offset;
    const signature = new Webhook(NEW).sign('id', new Date(seconds * 1000), '{}');
    const headers = { 'webhook-id': 'id', 'webhook-timestamp': String(seconds), 'webhook-signature': signature };
    expect(verifySignature({ secret: NEW, headers, body: Buffer.from('{}') })).toBe(expected);
  });
});

it("the manual's Node subscriber takes a signed request and refuses another", async () => {
  const page = readFileSync(new URL('../../../docs/receiving.md', import.meta.url), 'utf8');
  const [, code] = /```js\n(.*?)```/s.exec(page);
  const port = await freePort();
  const env = { ...process.env, PORT: String(port), WEBHOOK_SECRET: NEW };
  const child = spawn(process.execPath, ['--input-type=module', '-e', code], { env, cwd: import.meta.dirname });
  onTestFinished(() => void child.kill());
  await once(child.stdout, 'data');
  const [send, url] = [sender(), `http://127.0.0.1:${port}`];
  expect(await send(url, { secrets: [OTHER] })).toMatchObject({ statusCode: 401 });
  const printed = once(child.stdout, 'data');
  expect(await send(url, { secrets: [NEW] })).toMatchObject({ statusCode: 204 });
  expect(String(await printed)).toContain('order.created');
});
