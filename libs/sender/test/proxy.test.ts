import { connect } from 'node:net';
import { createAuthority, freePort, until } from '@hookstream/testkit';
import { describe, expect, it } from 'vitest';
import { proxyChooser } from '../src/network/proxy.js';
import { dnsServer } from './dns-server.js';
import { only, rawServer, receiver, sender } from './fixtures.js';

/** A proxy that tunnels to loopback addresses, and refuses any other. */
async function proxyServer(requires = '') {
  const asked: string[] = [];
  const server = await rawServer((socket) =>
    socket.once('data', (head) => {
      const [, host, port] = /^CONNECT (\S+):(\d+) /.exec(head.toString()) ?? [];
      asked.push(`${host}:${port}`);
      if (!head.includes(requires) || !/^127\.0\.0\.\d$/.test(host)) return socket.end('HTTP/1.1 407 No\r\n\r\n');
      socket.write('HTTP/1.0 200 Connection established\r\n\r\n');
      socket.pipe(connect(Number(port), host).on('error', () => socket.destroy())).pipe(socket);
    }),
  );
  return { ...server, asked };
}

describe('a proxy', () => {
  it('carries https with its credentials, and the certificate is still checked by name', async () => {
    const { ca, issue } = createAuthority();
    const r = await receiver({ tls: issue('hooks.test') });
    const proxy = await proxyServer(`proxy-authorization: Basic ${btoa('me:p@ss')}`);
    const dns = await dnsServer({ 'hooks.test': ['127.0.0.1'] });
    const send = sender({ dns, proxy: { httpsProxy: `http://me:p%40ss@127.0.0.1:${proxy.port}` } });
    for (let n = 0; n < 2; n++) {
      expect(await send(`https://hooks.test:${r.port}`, { tls: { ca } })).toMatchObject({ statusCode: 200 });
    }
    expect(proxy.asked).toEqual([`127.0.0.1:${r.port}`]);
    expect((await r.next()).headers).not.toHaveProperty('proxy-authorization');
    expect(await send(r.url, { tls: { ca } })).toMatchObject({ cause: 'tls' });
  });

  it('leaves the guard in force, though its own address is not allowed', async () => {
    const allowed = await receiver({ host: '127.0.0.2', answer: { headers: { connection: 'close' } } });
    const denied = await receiver({ host: '127.0.0.3', port: allowed.port });
    const [proxy, dns] = [await proxyServer(), await dnsServer({ 'moving.test': ['127.0.0.2'] })];
    const send = sender({ guard: only('127.0.0.2'), dns, proxy: { httpProxy: proxy.url } });
    const url = `http://moving.test:${allowed.port}`;
    expect(await send(url)).toMatchObject({ statusCode: 200 });
    expect((await allowed.next()).headers.host).toBe(`moving.test:${allowed.port}`);
    dns.zone['moving.test'] = ['127.0.0.3'];
    for (const each of [url, denied.url]) expect(await send(each)).toMatchObject({ cause: 'blocked' });
    expect(proxy.asked).toEqual([`127.0.0.2:${allowed.port}`]);
    expect(denied.connections).toBe(0);
  });

  it('is passed by for what NO_PROXY names', async () => {
    const [r, proxy] = [await receiver(), await proxyServer()];
    const send = sender({ proxy: { httpProxy: proxy.url, noProxy: '127.0.0.1' } });
    expect(await send(r.url)).toMatchObject({ statusCode: 200 });
    expect(proxy.asked).toEqual([]);
  });

  it('that refuses, is down or hangs is named in the error, without its password', async () => {
    const [r, refusing] = [await receiver(), await proxyServer('something else')];
    const silent = await rawServer((socket) => socket.resume());
    for (const [port, timeoutMs, error] of [
      [refusing.port, 30_000, /the proxy answered 407/],
      [await freePort(), 30_000, /the proxy is out of reach.*ECONNREFUSED/],
      [silent.port, 1000, /Timed out.*through the proxy/],
    ]) {
      const outcome = await sender({ proxy: { httpProxy: `me:hunter2@127.0.0.1:${port}` } })(r.url, { timeoutMs });
      expect(outcome.error).toMatch(error);
      expect(outcome.error).not.toContain('hunter2');
    }
    expect(r.connections).toBe(0);
    await until(() => silent.sockets[0].destroyed, 'the socket to close');
  });
});

describe('the choice of proxy', () => {
  it.each([
    ['*', 'a.example', true],
    ['other.test, Example.com', 'api.example.com', true],
    ['.example.com', 'example.com', true],
    ['*.example.com', 'a.b.example.com.', true],
    ['example.com', 'notexample.com', false],
    ['example.com:443', 'example.com', true],
    ['example.com:8443', 'example.com', false],
    ['10.0.0.0/8', '10.1.2.3', true],
    ['10.0.0.0/8', '11.1.2.3', false],
    ['2.3', '10.1.2.3', false],
    ['::1', '[::1]', true],
    ['[::1]:8443', '[::1]:8443', true],
    [',', 'example.com', false],
  ])('with NO_PROXY=%s is none for %s: %s', (noProxy, host, direct) => {
    const chosen = proxyChooser({ httpsProxy: 'proxy:3128', noProxy })(new URL(`https://${host}`));
    expect(chosen?.host).toBe(direct ? undefined : 'proxy:3128');
  });

  it('goes by the scheme, and refuses a proxy that it cannot speak to', () => {
    expect(proxyChooser({ httpsProxy: 'proxy:3128', httpProxy: '' })(new URL('http://example.com'))).toBeUndefined();
    expect(() => proxyChooser({ httpsProxy: 'socks5://me:pw@proxy' })).toThrow(/^HTTPS_PROXY must be an http/);
  });
});
