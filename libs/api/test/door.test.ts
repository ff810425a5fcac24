import { createHmac } from 'node:crypto';
import { EventEmitter, once } from 'node:events';
import { Agent } from 'node:http';
import { connect } from 'node:net';
import zlib, { brotliCompressSync, constants, gzipSync } from 'node:zlib';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { KIB, LIMITS, MIB, MINUTE_MS, silentLogger, systemClock } from '@hookstream/model';
import { until } from '@hookstream/testkit';
import { Connections } from '../src/http/connections.js';
import { ADMIN_KEY, startApi } from './fixture.js';

const SECRET = 'the secret of the inbound hooks';
const times = (count, make) => Array.from({ length: count }, (_, n) => make(n));
const brotli = (bytes, bits) =>
  brotliCompressSync(bytes, {
    params: { [constants.BROTLI_PARAM_LGWIN]: bits, [constants.BROTLI_PARAM_QUALITY]: 4 },
  });

async function start(options?) {
  const node = await startApi(options);
  const sockets = [];
  onTestFinished(() => {
    for (const socket of sockets) socket.destroy();
    return node.stop();
  });
  await node.call('PUT', '/v1/sources/shop', { kind: 'inbound', scheme: 'hmac', secret: SECRET });
  return {
    ...node,
    /** Nothing is read from it unless the test does so. */
    open(text = '') {
      const socket = connect(node.port, '127.0.0.1').on('error', () => undefined);
      sockets.push(socket);
      socket.write(text);
      return socket;
    },
    hook(body, sent = body, headers = {}) {
      const signature = createHmac('sha256', SECRET).update(body).digest('hex');
      return node.call('POST', '/inbound/shop', sent, {
        key: null,
        headers: { 'x-hub-signature': signature, ...headers },
      });
    },
  };
}

describe('inbound hooks', () => {
  it('open two decoders at most for strangers, each with a window of 2 MiB', async () => {
    const { hook, api } = await start();
    const [windows, decoders] = [new Set(), []];
    let peak = 0;
    const create = zlib.createBrotliDecompress;
    const spy = vi.spyOn(zlib, 'createBrotliDecompress').mockImplementation((options) => {
      const decoder = create(options);
      decoders.push(decoder);
      peak = Math.max(peak, decoders.filter(({ destroyed }) => !destroyed).length);
      const end = decoder.end.bind(decoder);
      return Object.assign(decoder, { end: (bytes) => (windows.add(17 + ((bytes[0] >> 1) & 7)), end(bytes)) });
    });
    onTestFinished(() => spy.mockRestore());
    const bomb = brotli(Buffer.alloc(16 * MIB), 24);
    const answers = await Promise.all(times(60, () => hook('', bomb, { 'content-encoding': 'br' })));
    expect(new Set(answers.map(({ body }) => body.error.message))).toEqual(
      new Set(['The request is larger than 1 MiB when decompressed']),
    );
    expect([decoders.length, peak <= 2, [...windows]]).toEqual([60, true, [21]]);
    expect([api.uploads.bytes, api.uploads.unverified.used]).toEqual([0, 0]);
  });

  it.each([10, 16, 17, 18, 21, 22, 24])('are decoded exactly from a brotli window of %i bits', async (bits) => {
    const { hook, events } = await start();
    // Its end repeats its start, and uses words of brotli's dictionary, whose distances follow from the window.
    const head = times(3000, (n) => createHmac('sha1', 'k').update(String(n)).digest('hex')).join('');
    const end = `${head} international government understanding`;
    const body = Buffer.from(head.padEnd(MIB - end.length) + end);
    expect((await hook(body, brotli(body, bits), { 'content-encoding': 'br' })).status).toBe(200);
    expect((await events('shop'))[0].payload.equals(body)).toBe(true);
  });

  it('are taken while a stranger keeps unfinished ones open to the same source', async () => {
    const { hook, open, api } = await start();
    const refusals = [];
    const unfinished = `POST /inbound/shop HTTP/1.1\r\nhost: a\r\ncontent-length: ${MIB}\r\n\r\n${' '.repeat(MIB - 1)}`;
    times(40, () => open(unfinished).once('data', (data) => refusals.push(String(data))));
    await until(() => refusals.length >= 24 && api.uploads.unverified.used > 15 * MIB);
    expect(refusals[0]).toMatch(/^HTTP\/1.1 503.*16 MiB of unfinished hooks/s);
    expect(api.uploads.unverified.used).toBeLessThanOrEqual(16 * MIB);
    expect(api.uploads.bytes).toBe(0);
    const body = 'x'.repeat(MIB);
    expect((await hook(body)).status).toBe(200);
    expect((await hook(body, gzipSync(body), { 'content-encoding': 'gzip' })).status).toBe(200);
  });

  it('cost what they weigh when they come a byte at a time', async () => {
    const { open, api } = await start();
    open(`POST /inbound/shop HTTP/1.1\r\nhost: a\r\ntransfer-encoding: chunked\r\n\r\n${'1\r\nx\r\n'.repeat(4097)}`);
    await until(() => api.uploads.unverified.used > 4096);
    expect(api.uploads.unverified.used).toBe(8192);
  });
});

describe('answers that are not read', () => {
  /** A trial of a transform gives the largest answer: 1 MiB of NUL bytes is 6 MiB of JSON. */
  async function startWithLargeAnswers() {
    const deadlines = new Set();
    const after = (delayMs, task) => {
      if (delayMs !== MINUTE_MS) return systemClock.after(delayMs, task);
      deadlines.add(task);
      return () => deadlines.delete(task);
    };
    const transform = vi.fn(async () => ({ ok: true, value: { body: Buffer.alloc(MIB), contentType: 'text/plain' } }));
    const admin = { expressions: { transform }, expressionProblem: () => undefined };
    const node = await start({ admin, clock: { ...systemClock, after } });
    const body = JSON.stringify({ eventType: 'a', transform: 'payload' });
    const head = `POST /v1/expressions/try HTTP/1.1\r\nhost: a\r\ncontent-length: ${body.length}`;
    const ask = (key) => node.open(`${head}\r\nauthorization: Bearer ${key}\r\n\r\n${body}`);
    return { ...node, deadlines, transform, ask, body };
  }

  it('hold 64 MiB at most, of which the caller with the most loses its oldest', async () => {
    const { api, newKey, ask, transform } = await startWithLargeAnswers();
    const slow = ask(await newKey('admin', 'slow'));
    await until(() => api.answers.used > 0);
    const greedy = await newKey('admin', 'greedy');
    times(30, () => ask(greedy));
    await until(() => transform.mock.calls.length === 31);
    expect(api.answers.used).toBeGreaterThan(48 * MIB);
    expect(api.answers.used).toBeLessThanOrEqual(64 * MIB);
    let read = 0;
    slow.on('data', (data) => (read += data.length));
    await until(() => read > 6 * MIB, "the other tenant's whole answer");
  });

  it('are cut after a minute, and an answer that is read needs no deadline', async () => {
    const { api, ask, deadlines, call, body } = await startWithLargeAnswers();
    expect((await call('POST', '/v1/expressions/try', body)).body.transform.body).toHaveLength(MIB);
    await until(() => deadlines.size === 0 && api.answers.used === 0);
    const unread = ask(ADMIN_KEY);
    await until(() => deadlines.size === 1 && api.answers.used > 0);
    for (const cut of deadlines) cut();
    await until(() => api.answers.used === 0);
    expect(Buffer.concat(await unread.toArray()).length).toBeLessThan(6 * MIB);
  });

  it("keep their places among their tenant's requests", async () => {
    const { newKey, open, call, api } = await start();
    const [key, other] = [await newKey('read', 'greedy'), await newKey('read', 'other')];
    // An answer is not finished while its request is not.
    const held = times(16, () =>
      open(`GET /v1/me HTTP/1.1\r\nhost: a\r\nauthorization: Bearer ${key}\r\ncontent-length: 1\r\n\r\n`),
    );
    await Promise.all(held.map((socket) => once(socket, 'data')));
    const waiting = vi.fn();
    void call('GET', '/v1/me', undefined, { key }).then(waiting);
    await once(api.server, 'request');
    expect((await call('GET', '/v1/me', undefined, { key: other })).status).toBe(200);
    expect(waiting).not.toHaveBeenCalled();
    held[0].destroy();
    await until(() => waiting.mock.calls.length === 1);
  });
});

describe('connections', () => {
  it('with no key push out only each other, and probes are answered', async () => {
    const { open, call, api } = await start();
    const agent = new Agent({ keepAlive: true });
    onTestFinished(() => agent.destroy());
    let accepted = 0;
    api.server.on('connection', () => accepted++);
    await call('GET', '/v1/me', undefined, { agent });
    const closed = [];
    for (let n = 0; n < LIMITS.keylessConnections + 100; n += 100) {
      times(100, (more) =>
        open('GET /hea')
          .resume()
          .on('close', () => closed.push(n + more)),
      );
      await until(() => accepted === 1 + n + 100);
    }
    await until(() => closed.length === 100);
    expect(Math.max(...closed)).toBe(99);
    expect((await call('GET', '/v1/me', undefined, { agent })).status).toBe(200);
    expect(accepted).toBe(1 + LIMITS.keylessConnections + 100);
    expect((await call('GET', '/readyz', undefined, { key: null })).status).toBe(200);
  });

  it('belong to whoever used them last, and the holder of the most loses the one longest unused', () => {
    const warn = vi.fn();
    const connections = new Connections({ clock: systemClock, logger: { ...silentLogger, warn } });
    const closed = [];
    const open = (name, holder) => {
      const socket = Object.assign(new EventEmitter(), { destroy: () => closed.push(name) });
      connections.add(socket);
      connections.usedBy(socket, holder);
      return socket;
    };
    open('quiet', 'quiet');
    const [shared, busy] = [open('shared', 'greedy'), open('busy', 'greedy')];
    times(LIMITS.keyedConnections - 3, (n) => open(n, 'greedy'));
    connections.usedBy(shared, 'quiet');
    connections.usedBy(busy, 'greedy');
    expect(closed).toEqual([]);
    open('more', 'greedy');
    open('new', 'new');
    expect(closed).toEqual([0, 1]);
    expect(warn.mock.calls).toEqual([[{ tenant: 'greedy' }, expect.stringContaining('8000 connections with a key')]]);
  });

  it('serve pipelined requests one at a time, and are closed past 16 of them', async () => {
    let [underWay, peak] = [0, 0];
    const notReady = async () => {
      peak = Math.max(peak, ++underWay);
      await new Promise(setImmediate);
      underWay--;
      return [];
    };
    const { open } = await start({ notReady });
    const probes = (count) => 'GET /readyz HTTP/1.1\r\nhost: a\r\n\r\n'.repeat(count);
    const last = 'GET /healthz HTTP/1.1\r\nhost: a\r\nconnection: close\r\n\r\n';
    const answers = Buffer.concat(await open(probes(16) + last).toArray()).toString();
    expect(answers.match(/(?<="status":")\w+/g)).toEqual([...times(16, () => 'ready'), 'ok']);
    expect(peak).toBe(1);
    const flood = open(probes(KIB)).resume();
    await new Promise((resolve) => flood.on('close', resolve));
    expect(flood.bytesRead).toBe(0);
  });
});
