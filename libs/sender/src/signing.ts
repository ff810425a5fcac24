import {
  createHmac,
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  sign,
  timingSafeEqual,
  verify,
} from 'node:crypto';
import { type AttemptRequest, Cache, SECOND_MS, SECRET_PREFIX } from '@hookstream/model';

const PUBLIC_KEY_PREFIX = 'whpk_';
const TOLERANCE_S = 300;
/** What comes before the 32 bytes of an Ed25519 private key in PKCS #8 (RFC 8410). */
const PKCS8_ED25519 = Buffer.from('302e020100300506032b657004220420', 'hex');

const hmacKeys = new Cache<Buffer>(16_384);
const privateKeys = new Cache<KeyObject>(16_384);

function decodeSecret(secret: string): Buffer {
  return Buffer.from(secret.startsWith(SECRET_PREFIX) ? secret.slice(SECRET_PREFIX.length) : secret, 'base64');
}

/** Subscribers keep the public half, so this derivation can never change. */
function derivePrivateKey(secret: string): KeyObject {
  const seed = createHmac('sha256', decodeSecret(secret)).update('hookstream ed25519 v1').digest();
  return createPrivateKey({ key: Buffer.concat([PKCS8_ED25519, seed]), format: 'der', type: 'pkcs8' });
}

/** The key that verifies the `ed25519` scheme's signatures under a secret. */
export function publicKeyOf(secret: string): string {
  const spki = createPublicKey(privateKeys.get(secret, derivePrivateKey)).export({ format: 'der', type: 'spki' });
  return PUBLIC_KEY_PREFIX + spki.subarray(-32).toString('base64');
}

function hmacSignature(secret: string, prefix: string, body: Buffer): string {
  return `v1,${createHmac('sha256', hmacKeys.get(secret, decodeSecret)).update(prefix).update(body).digest('base64')}`;
}

function ed25519Signature(secret: string, prefix: string, body: Buffer): string {
  const content = Buffer.concat([Buffer.from(prefix), body]);
  return `v1a,${sign(null, content, privateKeys.get(secret, derivePrivateKey)).toString('base64')}`;
}

/** The value of `webhook-signature`. */
export function standardSignature({ secrets, signature, webhookId, body }: AttemptRequest, timestamp: string): string {
  const signWith = signature?.scheme === 'ed25519' ? ed25519Signature : hmacSignature;
  return secrets.map((secret) => signWith(secret, `${webhookId}.${timestamp}.`, body)).join(' ');
}

/** The header that imitates another sender. Their verifiers take the secret's text as the key, prefix and all. */
export function imitatedHeader(
  { secrets, signature, body }: AttemptRequest,
  timestamp: string,
): [name: string, value: string] | undefined {
  if (signature?.scheme !== 'github' && signature?.scheme !== 'stripe') return undefined;
  const hex = (secret: string, prefix: string) =>
    createHmac('sha256', secret).update(prefix).update(body).digest('hex');
  const name = signature.headerName?.toLowerCase();
  if (signature.scheme === 'stripe') {
    const signatures = secrets.map((secret) => `v1=${hex(secret, `${timestamp}.`)}`);
    return [name ?? 'stripe-signature', `t=${timestamp},${signatures.join(',')}`];
  }
  // There is room for one signature. The oldest secret is the one that the subscriber is sure to have.
  return [name ?? 'x-hub-signature-256', `sha256=${hex(secrets.at(-1) ?? '', '')}`];
}

export interface SignedRequest {
  /** A `whsec_` secret, or a `whpk_` public key. */
  secret: string;
  /** With their names in lower case, as Node gives them. */
  headers: Readonly<Record<string, string | string[] | undefined>>;
  body: Buffer;
}

/** Whether a request bears a Standard Webhooks signature under the secret, made within five minutes of now. */
export function verifySignature({ secret, headers, body }: SignedRequest): boolean {
  const { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': signatures } = headers;
  if (typeof id !== 'string' || typeof timestamp !== 'string' || typeof signatures !== 'string') return false;
  if (!(Math.abs(Date.now() / SECOND_MS - Number(timestamp)) <= TOLERANCE_S)) return false;
  const prefix = `${id}.${timestamp}.`;
  const isPublic = secret.startsWith(PUBLIC_KEY_PREFIX);
  return signatures.split(' ').some((signature) => {
    if (signature.startsWith('v1a,')) {
      const raw = Buffer.from((isPublic ? secret : publicKeyOf(secret)).slice(PUBLIC_KEY_PREFIX.length), 'base64');
      if (raw.length !== 32) return false;
      const key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x: raw.toString('base64url') } });
      return verify(null, Buffer.concat([Buffer.from(prefix), body]), key, Buffer.from(signature.slice(4), 'base64'));
    }
    // Anyone can compute an HMAC under a public key.
    if (isPublic) return false;
    const [given, expected] = [Buffer.from(signature), Buffer.from(hmacSignature(secret, prefix, body))];
    return given.length === expected.length && timingSafeEqual(given, expected);
  });
}
