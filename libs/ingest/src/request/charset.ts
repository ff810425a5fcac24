import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { HookstreamError } from '@hookstream/model';

/** JSON starts with an ASCII character and holds no zero byte, so its first bytes tell a wide encoding. */
function markedCharset(bytes: Buffer): string | undefined {
  const [first, second, third, fourth] = bytes;
  if (first === 0xef && second === 0xbb && third === 0xbf) return 'utf-8';
  if (first === 0 && second === 0) return 'utf-32be';
  if (first === 0 || (first === 0xfe && second === 0xff)) return 'utf-16be';
  if (second === 0 || (first === 0xff && second === 0xfe)) return third === 0 && fourth === 0 ? 'utf-32le' : 'utf-16le';
  return undefined;
}

function declaredCharset(contentType: string | undefined): string {
  const charset = contentType?.match(/;\s*charset\s*=\s*["']?([^\s;,"']{1,40})/i)?.[1]?.toLowerCase();
  // A body in a wide encoding would have shown that itself.
  return charset === undefined || /^utf[-_]?(8|16|32)/.test(charset) ? 'utf-8' : charset;
}

function invalid(charset: string): HookstreamError {
  const cure = 'send UTF-8, or name its encoding, as in "Content-Type: application/json; charset=windows-1252"';
  return new HookstreamError('INVALID_REQUEST', `The body is not valid ${charset.toUpperCase()}: ${cure}`);
}

function decodeUtf32(bytes: Buffer, charset: string): string {
  if (bytes.length % 4 !== 0) throw invalid(charset);
  const units = Buffer.allocUnsafe(bytes.length);
  let length = 0;
  for (let at = 0; at < bytes.length; at += 4) {
    const point = charset === 'utf-32le' ? bytes.readUInt32LE(at) : bytes.readUInt32BE(at);
    if (point > 0x10ffff || (point >= 0xd800 && point <= 0xdfff)) throw invalid(charset);
    if (point > 0xffff) length = units.writeUInt16LE(0xd7c0 + (point >> 10), length);
    length = units.writeUInt16LE(point > 0xffff ? 0xdc00 + (point & 0x3ff) : point, length);
  }
  return units.toString('utf16le', 0, length);
}

function decoderFor(charset: string): TextDecoder {
  try {
    return new TextDecoder(charset.replace(/^latin[-_]/, 'latin').replace(/^cp932$/, 'shift_jis'), { fatal: true });
  } catch {
    throw new HookstreamError('INVALID_REQUEST', `The charset "${charset}" is not supported: send UTF-8`);
  }
}

function decode(bytes: Buffer, charset: string): string {
  if (charset.startsWith('utf-32')) return decodeUtf32(bytes, charset);
  if (charset.endsWith('ascii') && !isAscii(bytes)) throw invalid(charset);
  const decoder = decoderFor(charset);
  try {
    // In one call, some releases of Node read windows-1252 as Latin-1, and lose its euro sign and quotes.
    return decoder.decode(bytes, { stream: true }) + decoder.decode();
  } catch {
    throw invalid(charset);
  }
}

/** JSON text as valid UTF-8 with no byte-order mark. What the bytes show outranks what `Content-Type` declares. */
export function toUtf8(bytes: Buffer, contentType: string | undefined): Buffer {
  const charset = markedCharset(bytes) ?? declaredCharset(contentType);
  const text = charset === 'utf-8' ? bytes : Buffer.from(decode(bytes, charset));
  if (!isUtf8(text)) throw invalid(charset);
  let start = 0;
  while (text[start] === 0xef && text[start + 1] === 0xbb && text[start + 2] === 0xbf) start += 3;
  return start === 0 ? text : text.subarray(start);
}
