import { createHmac, timingSafeEqual } from 'node:crypto';
import type { IncomingHttpHeaders } from 'node:http';
import { MINUTE_MS, SECOND_MS, SECRET_PREFIX } from '@hookstream/model';

const TOLERANCE_MS = 5 * MINUTE_MS;

export interface Received {
  headers: IncomingHttpHeaders;
  body: Buffer;
}

/** Why a Standard Webhooks signature does not hold under any of the secrets. */
export function signatureProblem({ headers, body }: Received, secrets: readonly string[]): string | undefined {
  const { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': signatures } = headers;
  if (typeof id !== 'string' || typeof timestamp !== 'string' || typeof signatures !== 'string') {
    return 'the request is not signed';
  }
  if (!(Math.abs(Date.now() - Number(timestamp) * SECOND_MS) <= TOLERANCE_MS)) {
    return 'its timestamp is more than five minutes off';
  }
  const given = signatures.split(' ').map((signature) => Buffer.from(signature));
  const holds = secrets.some((secret) => {
    const key = Buffer.from(secret.replace(SECRET_PREFIX, ''), 'base64');
    const digest = createHmac('sha256', key).update(`${id}.${timestamp}.`).update(body).digest('base64');
    const expected = Buffer.from(`v1,${digest}`);
    return given.some((signature) => signature.length === expected.length && timingSafeEqual(signature, expected));
  });
  return holds ? undefined : 'it does not match the secret';
}
