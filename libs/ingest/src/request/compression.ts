import type { Transform } from 'node:stream';
import zlib from 'node:zlib';
import { HookstreamError, KIB, messageOf } from '@hookstream/model';

const MAX_ENCODINGS = 2;
const options = { chunkSize: 64 * KIB };

/** Many clients leave out the zlib wrapper that HTTP's `deflate` asks for. */
function hasZlibHeader(bytes: Buffer): boolean {
  return bytes.length >= 2 && (bytes.readUInt8(0) & 0x0f) === 8 && bytes.readUInt16BE(0) % 31 === 0;
}

const STREAMS = new Map<string, (bytes: Buffer) => Transform>([
  ['gzip', () => zlib.createGunzip(options)],
  ['deflate', (bytes) => (hasZlibHeader(bytes) ? zlib.createInflate(options) : zlib.createInflateRaw(options))],
  ['br', () => zlib.createBrotliDecompress(options)],
]);

type Decompress = (bytes: Buffer) => AsyncIterable<Buffer>;

function decompressor(encoding: string): Decompress {
  const open = STREAMS.get(encoding.replace(/^x-/, ''));
  if (!open) {
    const message = `Content-Encoding "${encoding.slice(0, 40)}" is not supported: use gzip, deflate, br or none`;
    throw new HookstreamError('INVALID_REQUEST', message);
  }
  return async function* (bytes) {
    try {
      yield* open(bytes).end(bytes);
    } catch (error) {
      throw new HookstreamError('INVALID_REQUEST', `The body is not valid ${encoding}: ${messageOf(error)}`);
    }
  };
}

/** The steps that undo a body's `Content-Encoding`. Their output streams, so a bomb can be stopped early. */
export function decompressors(header: string | undefined, body: Buffer): Decompress[] {
  // No JSON starts with gzip's mark, so it needs no header.
  if (header === undefined) return body[0] === 0x1f && body[1] === 0x8b ? [decompressor('gzip')] : [];
  if (body.length === 0) return [];
  // Some clients put their charset here.
  const encodings = header
    .toLowerCase()
    .split(/[\s,]+/)
    .filter((name) => !/^(identity|utf-?8|)$/.test(name));
  if (encodings.length > MAX_ENCODINGS) {
    throw new HookstreamError('INVALID_REQUEST', `Content-Encoding may name at most ${MAX_ENCODINGS} encodings`);
  }
  return encodings.reverse().map(decompressor);
}
