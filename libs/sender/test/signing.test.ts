import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { freePort } from '@hookstream/testkit';
import { ed25519 } from '@noble/curves/ed25519';
import { verify as verifyGitHub } from '@octokit/webhooks-methods';
import { Webhook } from 'standardwebhooks';
import Stripe from 'stripe';
import { describe, expect, it, onTestFinished } from 'vitest';
import { publicKeyOf, verifySignature } from '../src/index.js';
import { receiver, secretOf, sender } from './fixtures.js';

const [NEW, OLD, OTHER] = ['n', 'o', 'x'].map(secretOf);

async function signed(signature?: object, secrets = [NEW, OLD]) {
  const r = await receiver();
  await sender()(r.url, { signature, secrets, body: Buffer.from('{"t": "é注文🙂","a":"x\\u0000y","b":"\\ud83d"}') });
  return r.next();
}

describe('signatures, while an old secret overlaps a new one', () => {
  it.each(['standard', 'github', 'stripe'])('verify with standardwebhooks under both, as %s', async (scheme) => {
    const { body, headers } = await signed({ scheme });
    for (const secret of [NEW, OLD]) expect(new Webhook(secret).verify(body, headers)).toHaveProperty('t');
    expect(() => new Webhook(OTHER).verify(body, headers)).toThrow(/No matching signature/);
  });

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
