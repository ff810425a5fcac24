import { isUtf8 } from 'node:buffer';
import { decodeText, encodingOf } from '@hookstream/model';

/** Text as valid UTF-8 with no byte-order mark. What is so already is not copied. */
export function toUtf8(bytes: Buffer, contentType: string | undefined): Buffer {
  const isPlain = bytes[0] !== 0xef && encodingOf(bytes, contentType) === 'utf-8' && isUtf8(bytes);
  return isPlain ? bytes : Buffer.from(decodeText(bytes, contentType));
}
