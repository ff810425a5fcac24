import {
  createHash,
  createHmac,
  createPrivateKey,
  createPublicKey,
  type KeyObject,
  sign,
  timingSafeEqual,
  verify,
} from 'node:crypto';
import { type AttemptRequest, Cache, isStandardSecret, MIB, SECOND_MS, SECRET_PREFIX } from '@hookstream/model';

const PUBLIC_KEY_PREFIX = 'whpk_';
const TOLERANCE_S = 300;
/** What comes before the 32 bytes of an Ed25519 private key in PKCS #8 (RFC 8410). */
const PKCS8_ED25519 = Buffer.from('302e020100300506032b657004220420', 'hex');

const hmacKeys = new Cache<Buffer>(16_384);
const privateKeys = new Cache<KeyObject>(16_384);

function decodeSecret(secret: string): Buffer {
  return Buffer.from(secret.startsWith(SECRET_PREFIX) ? secret.slice(SECRET_PREFIX.length) : secret, 'base64');
}

/** A secret that came from another sender may be any text, and is then its own key. */
function keyOf(secret: string): Buffer {
  return isStandardSecret(secret) ? decodeSecret(secret) : Buffer.from(secret);
}

/** Subscribers keep the public half, so this derivation can never change. */
function derivePrivateKey(secret: string): KeyObject {
  const seed = createHmac('sha256', keyOf(secret)).update('hookstream ed25519 v1').digest();
  return createPrivateKey({ key: Buffer.concat([PKCS8_ED25519, seed]), format: 'der', type: 'pkcs8' });
}

/** The key that verifies the `ed25519` scheme's signatures under a secret. */
export function publicKeyOf(secret: string): string {
  const spki = createPublicKey(privateKeys.get(secret, derivePrivateKey)).export({ format: 'der', type: 'spki' });
  return PUBLIC_KEY_PREFIX + spki.subarray(-32).toString('base64');
}

function hmacSignature(key: Buffer, prefix: string, body: Buffer): string {
  return `v1,${createHmac('sha256', key).update(prefix).update(body).digest('base64')}`;
}

/** What Ed25519 signs, by version. `v2a` names the receiver, so that one cannot pass a request on to another. */
function ed25519Contents(prefix: string, body: Buffer, endpointId: string | undefined): [string, Buffer][] {
  const v1a: [string, Buffer] = ['v1a,', Buffer.concat([Buffer.from(prefix), body])];
  if (endpointId === undefined) return [v1a];
  return [v1a, ['v2a,', createHash('sha256').update(`${endpointId}.${prefix}`).update(body).digest()]];
}

/** The value of `webhook-signature`. */
export function standardSignature(request: AttemptRequest, timestamp: string): string {
  const { secrets, signature, webhookId, body } = request;
  const prefix = `${webhookId}.${timestamp}.`;
  if (signature?.scheme !== 'ed25519') {
    return secrets.map((secret) => hmacSignature(hmacKeys.get(secret, keyOf), prefix, body)).join(' ');
  }
  const keys = secrets.map((secret) => privateKeys.get(secret, derivePrivateKey));
  return ed25519Contents(prefix, body, request.subscriptionId)
    .flatMap(([version, content]) => keys.map((key) => version + sign(null, content, key).toString('base64')))
    .join(' ');
}

export interface SignedRequest {
  /** A `whsec_` secret, or a `whpk_` public key. */
  secret: string;
  /** The receiver's id at its sender. Without it, no `v2a` signature holds. */
  endpointId?: string | undefined;
  /** With their names in lower case, as Node gives them. */
  headers: Readonly<Record<string, string | string[] | undefined>>;
  body: Buffer;
}

/** Each `v1a` signature that is tried hashes the whole body again, and a forged header can hold 170 of them. */
const ED25519_HASHED_BYTES = 4 * MIB;

function holdsEd25519(signatures: string[], prefix: string, { secret, body, endpointId }: SignedRequest): boolean {
  if (!signatures.some((signature) => /^v[12]a,/.test(signature))) return false;
  const publicKey = secret.startsWith(PUBLIC_KEY_PREFIX) ? secret : publicKeyOf(secret);
  const raw = Buffer.from(publicKey.slice(PUBLIC_KEY_PREFIX.length), 'base64');
  if (raw.length !== 32) return false;
  const key = createPublicKey({ format: 'jwk', key: { kty: 'OKP', crv: 'Ed25519', x: raw.toString('base64url') } });
  return ed25519Contents(prefix, body, endpointId).some(([version, content]) =>
    signatures
      .filter((one) => one.startsWith(version))
      .slice(0, Math.ceil(ED25519_HASHED_BYTES / content.length))
      .some((one) => verify(null, content, key, Buffer.from(one.slice(version.length), 'base64'))),
  );
}

function holdsHmac(signatures: string[], prefix: string, { secret, body }: SignedRequest): boolean {
  // Anyone can compute an HMAC under a public key.
  if (secret.startsWith(PUBLIC_KEY_PREFIX)) return false;
  const keys = [hmacKeys.get(secret, keyOf)];
  // Other senders' base64 secrets may be shorter or longer than ours.
  if (!isStandardSecret(secret) && /^(whsec_)?[A-Za-z0-9+/]{16,}={0,2}$/.test(secret)) keys.push(decodeSecret(secret));
  return keys.some((key) => {
    const expected = Buffer.from(hmacSignature(key, prefix, body));
    const given = signatures.map((signature) => Buffer.from(signature));
    return given.some((one) => one.length === expected.length && timingSafeEqual(one, expected));
  });
}

/** Whether a request bears a Standard Webhooks signature under the secret, made within five minutes of now. */
export function verifySignature(request: SignedRequest): boolean {
  const { 'webhook-id': id, 'webhook-timestamp': timestamp, 'webhook-signature': header } = request.headers;
  if (typeof id !== 'string' || typeof timestamp !== 'string' || typeof header !== 'string') return false;
  if (!(Math.abs(Date.now() / SECOND_MS - Number(timestamp)) <= TOLERANCE_S)) return false;
  const [signatures, prefix] = [header.split(' '), `${id}.${timestamp}.`];
  return holdsHmac(signatures, prefix, request) || holdsEd25519(signatures, prefix, request);
}
