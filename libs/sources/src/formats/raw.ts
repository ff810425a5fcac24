import { isUtf8 } from 'node:buffer';
import { isJson, toUtf8 } from '@hookstream/ingest';
import { markedEncoding } from '@hookstream/model';
import { validContentType } from '../naming.js';
import { headerOf, TOMBSTONE, type Format } from './format.js';

/** The declared type, or else what the bytes show. */
export function contentTypeOf(payload: Buffer, declared: string | undefined): string {
  const valid = validContentType(declared);
  if (valid !== undefined) return valid;
  if (!isUtf8(payload) || payload.includes(0)) return 'application/octet-stream';
  return isJson(payload) ? 'application/json' : 'text/plain; charset=utf-8';
}

/** A JSON object or array behind a byte-order mark, which many parsers refuse, as plain UTF-8. */
function markedJson(value: Buffer): Buffer | undefined {
  if (markedEncoding(value) === undefined) return undefined;
  try {
    const text = toUtf8(value, undefined);
    return isJson(text) && /^\s*[{[]/.test(text.toString()) ? text : undefined;
  } catch {
    return undefined;
  }
}

export const raw: Format = (record) => {
  if (!record.value) return TOMBSTONE;
  const declared = validContentType(headerOf(record, 'content-type'));
  const payload = (declared === undefined && markedJson(record.value)) || record.value;
  return { payload, contentType: contentTypeOf(payload, declared) };
};
