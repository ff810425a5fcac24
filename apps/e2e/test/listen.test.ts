import { freePort } from '@hookstream/testkit';
import { Webhook } from 'standardwebhooks';
import { describe, expect, it } from 'vitest';
import { Cluster, hookstream } from '../src/index.js';

const SECRET = `whsec_${Buffer.alloc(24, 1).toString('base64')}`;

async function listen(args, env = {}) {
  const program = hookstream(['listen', '--listen', '0', ...args], { env });
  const [url] = await program.printed(/http:\/\/127\.0\.0\.1:\d+(?=\D)/);
  return { program, url };
}

async function postSigned(url, body, { secret = SECRET, at = new Date() } = {}) {
  const headers = {
    'webhook-id': 'one',
    'webhook-timestamp': String(Math.floor(at.getTime() / 1000)),
    'webhook-signature': new Webhook(secret).sign('one', at, body),
  };
  return (await fetch(url, { method: 'POST', headers, body })).status;
}

describe.concurrent('hookstream listen', () => {
  it('asks a server for the secret, and fails as many attempts as it is told to', async () => {
    const env = { HOOKSTREAM_API_KEY: 'the-key', HOOKSTREAM_ALLOW_NETWORKS: '127.0.0.1' };
    await using cluster = new Cluster('embedded', { ...env, HOOKSTREAM_RETRY_INITIAL: '50ms' });
    const node = await cluster.start();
    const { program, url } = await listen(['--url', node.url, '--fail', '2', '--fail-status', '503'], env);
    await node.send({ eventType: 'a', webhookUrl: `${url}/any/path?x=1`, payload: { n: 1 } });
    await program.printed(/attempt=3\n {2}\{"n":1\}\n/);
    expect(program.stdout.match(/POST .*/g)).toEqual(
      [503, 503, 200].map((status) => `POST /any/path?x=1 -> ${status}, signature verified`),
    );

    await node.post('/v1/subscriptions', { url: `${url}/subscribed` });
    await node.send({ eventType: 'a' });
    await program.printed(/POST \/subscribed -> 200, signature verified/);
    expect((await program.stop()).code).toBe(0);
  });

  it('takes a secret, and refuses what is signed with another, long ago or not at all', async () => {
    const { program, url } = await listen(['--secret', SECRET]);
    expect(await postSigned(url, '{}')).toBe(200);
    expect(await postSigned(url, '{}', { secret: SECRET.replace('AQEB', 'AgIC') })).toBe(401);
    expect(await postSigned(url, '{}', { at: new Date(Date.now() - 3_600_000) })).toBe(401);
    expect((await fetch(url)).status).toBe(401);
    await program.printed(/verified[^]*INVALID[^]*INVALID[^]*MISSING/);
  });

  it("prints a sender's control characters as text", async () => {
    const { program, url } = await listen(['--fail', 'always'], { HOOKSTREAM_SIGNING_SECRET: SECRET });
    expect(await postSigned(url, 'é\x1b[2J\r\x9b\u202e\nend')).toBe(500);
    await program.printed(/end\n/);
    expect(program.stdout).toContain('\n  é\\u001b[2J\\u000d\\u009b\\u202e\n  end\n');
  });

  it('says so when it cannot get a secret', async () => {
    const { program, url } = await listen(['--url', `127.0.0.1:${await freePort()}`]);
    expect(await postSigned(url, '{}')).toBe(200);
    await program.printed(/signature NOT CHECKED: .*--secret/);
  });
});
