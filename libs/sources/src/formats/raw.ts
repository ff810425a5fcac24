import { isUtf8 } from 'node:buffer';
import { isJson } from '@hookstream/ingest';
import { validContentType } from '../naming.js';
import { headerOf, TOMBSTONE, type Format } from './format.js';

/** The declared type, or else what the bytes show. */
export function contentTypeOf(payload: Buffer, declared: string | undefined): string {
  const valid = validContentType(declared);
  if (valid !== undefined) return valid;
  if (!isUtf8(payload) || payload.includes(0)) return 'application/octet-stream';
  return isJson(payload) ? 'application/json' : 'text/plain; charset=utf-8';
}

export const raw: Format = (record) => {
  const payload = record.value;
  return payload ? { payload, contentType: contentTypeOf(payload, headerOf(record, 'content-type')) } : TOMBSTONE;
};
