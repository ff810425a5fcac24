import { HTTPParser } from 'node:_http_common';
import fc from 'fast-check';
import { expect, it } from 'vitest';
import { damaged, fuzzRuns } from '@hookstream/testkit';
import { LenientReader } from '../src/http/lenient-reader.js';
import { RequestFailure } from '../src/request-failure.js';

const HEADERS = [
  'content-length: 4',
  'Content-Length: 5',
  'transfer-encoding: chunked',
  'connection: close',
  'Connection: keep-alive',
  'connection: upgrade',
  'upgrade: h2c',
  'keep-alive: timeout=5',
  'retry-after: 3',
  'location: /a',
  'x-other: é',
];
const TOKENS = ['\r', '\n', '\r\n', ' ', '\t', ':', '+', ',', 'HTTP/1.1 100 Continue\r\n\r\n', ...HEADERS];

const valid = fc
  .tuple(fc.constantFrom('1.1 200 OK', '1.0 204', '1.1 304 ', '1.1 503 No'), fc.subarray(HEADERS, { maxLength: 4 }))
  .map(([status, headers]) => Buffer.from([`HTTP/${status}`, ...headers, '', 'body'].join('\r\n'), 'latin1'));

/** What the reader hands on when the bytes come in these chunks. */
function readAs(chunks) {
  let failure;
  const socket = { read: () => (failure ? null : (chunks.shift() ?? null)), destroy: (error) => (failure = error) };
  const reader = new LenientReader('a.test');
  reader.attach(socket);
  reader.expectReply();
  const handed = [];
  for (let chunk; (chunk = socket.read());) handed.push(chunk);
  if (failure) expect(failure).toBeInstanceOf(RequestFailure);
  return { hasFailed: failure !== undefined, bytes: Buffer.concat(handed) };
}

/** As llhttp reads it, which is the parser inside undici too. */
function strictly({ hasFailed, bytes }) {
  if (bytes.length === 0) return { hasFailed };
  const end = bytes.indexOf('\r\n\r\n') + 4;
  const parser = new HTTPParser();
  parser.initialize(HTTPParser.RESPONSE, {});
  let status;
  parser[HTTPParser.kOnHeadersComplete] = (...fields) => void (status = fields[5]);
  expect(parser.execute(bytes.subarray(0, end))).toBe(end);
  parser.close();
  expect(status).toBeGreaterThanOrEqual(200);
  return { status, body: bytes.toString('latin1', end) };
}

it('hands on a head that a strict parser takes, with the same status and body however the bytes are cut', () => {
  let heads = 0;
  const property = fc.property(damaged(valid, TOKENS), fc.integer({ min: 1, max: 20 }), (bytes, size) => {
    const pieces = Array.from({ length: Math.ceil(bytes.length / size) }, (_, n) =>
      bytes.subarray(n * size).subarray(0, size),
    );
    const whole = strictly(readAs([bytes]));
    expect(strictly(readAs(pieces))).toEqual(whole);
    if (whole.status === undefined) return;
    heads++;
    expect(bytes.toString('latin1').endsWith(whole.body)).toBe(true);
  });
  fc.assert(property, fuzzRuns(2000));
  expect(heads).toBeGreaterThan(500);
});
