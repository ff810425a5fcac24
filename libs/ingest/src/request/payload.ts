import { fieldError, isJsonType, LIMITS } from '@hookstream/model';

const EMPTY_OBJECT = Buffer.from('{}');
const EMPTY = Buffer.alloc(0);

export interface PayloadFields {
  /** From `parseJson`: the JSON text, as bytes. */
  payload?: unknown;
  payloadBase64?: string | null | undefined;
  contentType?: string | null | undefined;
}

/** Either alphabet, padded or not, and wrapped in lines as the `base64` command does. */
function fromBase64(text: string, path: string): Buffer {
  const compact = text.replace(/[\r\n]/g, '');
  const digits = compact.length % 4 === 0 ? compact.replace(/={1,2}$/, '') : compact;
  // Node's decoder passes over whatever it does not know.
  if (digits === '' || /[^\w+/-]/.test(digits) || digits.length % 4 === 1)
    throw fieldError(path, 'is not valid base64');
  return Buffer.from(digits, 'base64');
}

function fromString(json: Buffer, path: string): Buffer {
  const text: unknown = json[0] === 0x22 ? JSON.parse(json.toString()) : undefined;
  if (typeof text !== 'string') throw fieldError(path, 'must be a string when contentType is not JSON');
  if (/\p{Cs}/u.test(text)) throw fieldError(path, 'holds half a surrogate pair, which UTF-8 cannot carry');
  return Buffer.from(text);
}

function withinLimit(payload: Buffer, path: string): Buffer {
  if (payload.length <= LIMITS.payloadBytes) return payload;
  const message = `is ${payload.length} bytes, and the limit is ${LIMITS.payloadBytes} (1 MiB)`;
  throw fieldError(path, message, 'PAYLOAD_TOO_LARGE');
}

/** The body that the subscriber will receive. `prefix` places the fields in an error, as in `messages[3].`. */
export function payloadOf(fields: PayloadFields, prefix = ''): { payload: Buffer; contentType: string } {
  const { payload, payloadBase64 } = fields;
  if (typeof payloadBase64 === 'string') {
    const path = `${prefix}payloadBase64`;
    if (payload !== undefined) throw fieldError(path, 'cannot be given together with payload');
    const contentType = fields.contentType ?? 'application/octet-stream';
    return { payload: withinLimit(fromBase64(payloadBase64, path), path), contentType };
  }
  const contentType = fields.contentType ?? 'application/json';
  const isJson = isJsonType(contentType);
  if (!Buffer.isBuffer(payload)) return { payload: isJson ? EMPTY_OBJECT : EMPTY, contentType };
  const path = `${prefix}payload`;
  return { payload: withinLimit(isJson ? payload : fromString(payload, path), path), contentType };
}
