import { createPrivateKey } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAuthority, freePort, tempDir, until } from '@hookstream/testkit';
import { describe, expect, it } from 'vitest';
import { tlsProblem } from '../src/index.js';
import { dnsServer } from './dns-server.js';
import { only, rawServer, receiver, sender, times } from './fixtures.js';

const OK = { statusCode: 200 };
const failed = (cause: string, error: RegExp) => ({ cause, error: expect.stringMatching(error) });

describe('names', () => {
  it.each(['127.0.0.1', '::1'])('with two addresses reach a subscriber on only %s', async (host) => {
    const r = await receiver({ host });
    const send = sender({ dns: await dnsServer({ both: ['::1', '127.0.0.1'] }) });
    expect(await send(`http://both:${r.port}`)).toMatchObject(OK);
    expect(await send(`http://localhost:${r.port}`)).toMatchObject(OK);
    expect(await send(r.url)).toMatchObject(OK);
  });

  it('with two addresses that both refuse give an error that names both', async () => {
    const outcome = await sender()(`http://localhost:${await freePort()}`);
    expect(outcome).toMatchObject(failed('connect', /127\.0\.0\.1:\d+ \(ECONNREFUSED\) or \[::1\]:\d+ \(E/));
  });

  it.each(['my_svc', 'receiver', 'Example.test.', 'bücher.test'])('such as %s are dialled', async (name) => {
    const r = await receiver();
    const { host, hostname } = new URL(`http://${name}:${r.port}`);
    const send = sender({ dns: await dnsServer({ [hostname.replace(/\.$/, '')]: ['127.0.0.1'] }) });
    expect(await send(`http://${name}:${r.port}`)).toMatchObject(OK);
    expect((await r.next()).headers.host).toBe(host);
  });

  it('follow the hosts file and the search list', async () => {
    const r = await receiver();
    const [hostsFile, resolvConf] = [join(tempDir(), 'hosts'), join(tempDir(), 'resolv.conf')];
    writeFileSync(hostsFile, '# 127.0.0.9 alias\r\n127.0.0.1\tlisted Alias # note\r\n');
    writeFileSync(resolvConf, 'search shop.svc.cluster.local svc.cluster.local\noptions edns0 ndots:2\n');
    const dns = await dnsServer({ 'api.billing.svc.cluster.local': ['127.0.0.1'], 'a.b.test': ['127.0.0.1'] });
    const send = sender({ dns: { ...dns, hostsFile, resolvConf } });
    for (const name of ['alias', 'api.billing', 'a.b.test']) {
      expect(await send(`http://${name}:${r.port}`)).toMatchObject(OK);
    }
    expect(dns.asked).toEqual(['api.billing.shop.svc.cluster.local', 'api.billing.svc.cluster.local', 'a.b.test']);
  });

  it('that do not exist yet work as soon as they do, and are then asked for once', async () => {
    const [r, dns] = [await receiver(), await dnsServer({}, 60)];
    const send = sender({ dns });
    expect(await send(`http://new.test:${r.port}`)).toMatchObject(failed('dns', /new\.test.*ENOTFOUND/));
    dns.zone['new.test'] = ['127.0.0.1'];
    expect(await times(5, () => send(`http://new.test:${r.port}`))).toMatchObject(Array(5).fill(OK));
    await times(10, () => send(`http://new.test:${r.port}`));
    expect(dns.asked).toHaveLength(2);
  });

  it('that get no answer delay no other, and count against the deadline', async () => {
    const r = await receiver();
    const slow = Array.from({ length: 20 }, (_, n) => `slow${n}.test`);
    const zone = Object.fromEntries(slow.map((name) => [name, 'silent']));
    const send = sender({ dns: await dnsServer({ ...zone, 'quick.test': { ipv4Only: '127.0.0.1' } }) });
    const waiting = Promise.race(slow.map((name) => send(`http://${name}:${r.port}`)));
    expect(await Promise.race([waiting, send(`http://quick.test:${r.port}`)])).toMatchObject(OK);
    const late = await send(`http://slow0.test:${r.port}`, { timeoutMs: 100 });
    expect(late).toMatchObject(failed('timeout', /resolving slow0\.test/));
  });
});

describe('the guard', () => {
  it.each([
    '127.0.0.1',
    '[::1]',
    '[::ffff:127.0.0.1]',
    '127.1',
    '2130706433',
    '0x7f.1',
    'localhost',
    'A.LocalHost.',
    'inside.test',
  ])('lets nothing through to %s', async (host) => {
    const r = await receiver({ host: host === '[::1]' ? '::1' : '127.0.0.1' });
    const send = sender({ guard: only(), dns: await dnsServer({ 'inside.test': ['127.0.0.1'] }) });
    expect(await send(`http://${host}:${r.port}`)).toMatchObject(failed('blocked', /HOOKSTREAM_ALLOW_NETWORKS/));
    expect(r.connections).toBe(0);
  });

  it('judges the address of each new connection', async () => {
    const allowed = await receiver({ host: '127.0.0.2', answer: { headers: { connection: 'close' } } });
    const denied = await receiver({ host: '127.0.0.3', port: allowed.port });
    const dns = await dnsServer({ 'moving.test': ['127.0.0.3', '127.0.0.2'] });
    const send = sender({ guard: only('127.0.0.2/32'), dns });
    expect(await send(`http://moving.test:${allowed.port}`)).toMatchObject(OK);
    dns.zone['moving.test'] = ['127.0.0.3'];
    expect(await send(`http://moving.test:${allowed.port}`)).toMatchObject(failed('blocked', /127\.0\.0\.3/));
    expect(denied.connections).toBe(0);
  });
});

describe('TLS', () => {
  const authority = createAuthority();
  const stranger = createAuthority('Another CA');
  const { ca } = authority;
  const server = authority.issue('127.0.0.1', 'named.localhost');
  const client = authority.issue('client');

  it('trusts a private CA only for the subscription that names it', async () => {
    const [r, send] = [await receiver({ tls: server }), sender()];
    expect(await send(r.url, { tls: { ca: stranger.ca + ca } })).toMatchObject(OK);
    expect(await send(r.url)).toMatchObject(failed('tls', /UNABLE_TO_VERIFY_LEAF_SIGNATURE.*tls\.ca/));
    expect(await send(r.url, { tls: { ca: stranger.ca } })).toMatchObject({ cause: 'tls' });
    expect(r.requests).toHaveLength(1);
  });

  it('sends the name and checks it', async () => {
    const [r, send] = [await receiver({ tls: server }), sender()];
    expect(await send(`https://named.localhost:${r.port}`, { tls: { ca } })).toMatchObject(OK);
    expect((await r.next()).socket.servername).toBe('named.localhost');
    expect(await send(`https://other.localhost:${r.port}`, { tls: { ca } })).toMatchObject(failed('tls', /ALTNAME/));
    const elsewhere = await receiver({ tls: server, host: '::1' });
    expect(await send(elsewhere.url, { tls: { ca } })).toMatchObject(failed('tls', /ALTNAME/));
  });

  it.each(['TLSv1.2', 'TLSv1.3'])('presents a client certificate in %s, and lends it to nobody', async (maxVersion) => {
    const [r, send] = [await receiver({ tls: { ...server, ca, requestCert: true, maxVersion } }), sender()];
    expect(await send(r.url, { tls: { ca, ...client } })).toMatchObject(OK);
    expect((await r.next()).socket.getPeerCertificate().subject.CN).toBe('client');
    for (const tls of [{ ca }, { ca, ...stranger.issue('client') }]) {
      expect((await send(r.url, { tls })).error).toMatch(/client certificate/);
    }
    expect(r.requests).toHaveLength(1);
  });

  it('says when the port speaks plain HTTP, and counts the handshake against the deadline', async () => {
    const [r, silent, send] = [await receiver(), await rawServer((socket) => socket.resume()), sender()];
    expect(await send(`https://127.0.0.1:${r.port}`)).toMatchObject(failed('tls', /plain http/));
    expect(await send(`https://127.0.0.1:${silent.port}`, { timeoutMs: 1000 })).toMatchObject(failed('timeout', /TLS/));
    await until(() => silent.sockets[0].destroyed, 'the socket to close');
  });

  it.each([
    ['CRLF and a byte-order mark', (pem) => `\ufeff${pem.replaceAll('\n', '\r\n')}`],
    ['indentation and a preamble', (pem) => `Bag Attributes\n${pem.replace(/^/gm, '  ')}`],
    ['its line ends lost', (pem) => pem.replaceAll('\n', ' ')],
    ['its line ends escaped', (pem) => pem.replaceAll('\n', '\\n')],
  ])('takes PEM with %s', async (_, mangle) => {
    const r = await receiver({ tls: { ...server, ca, requestCert: true } });
    const tls = { ca: mangle(ca), cert: mangle(client.cert), key: mangle(client.key) };
    expect(tlsProblem(tls)).toBeUndefined();
    expect(await sender()(r.url, { tls })).toMatchObject(OK);
  });

  const locked = { type: 'pkcs8', format: 'pem', cipher: 'aes-128-cbc', passphrase: 'pass' };
  it.each([
    ['ca', /PEM/, { ca: '/etc/ssl/ca.pem' }],
    ['ca', /whole/, { ca: ca + stranger.ca.slice(0, 200) }],
    ['ca', /PEM/, { ca: client.key }],
    ['cert', /required/, { key: client.key }],
    ['key', /required/, { cert: client.cert }],
    ['cert', /PEM/, { cert: client.key, key: client.cert }],
    ['key', /PEM/, { cert: client.cert, key: client.cert }],
    ['key', /does not belong/, { cert: client.cert, key: server.key }],
    ['key', /passphrase/, { cert: client.cert, key: createPrivateKey(client.key).export(locked) }],
  ])('settings are refused for their %s: %s', (field, message, tls) => {
    expect(tlsProblem(tls)).toEqual({ field, message: expect.stringMatching(message) });
  });
});
