import { createCipheriv, createDecipheriv, hash, randomBytes } from 'node:crypto';

const CIPHER = 'aes-256-gcm';
const KEY_BYTES = 32;
const IV_BYTES = 12;
const TAG_BYTES = 16;

export function generateMasterKey(): string {
  return randomBytes(KEY_BYTES).toString('base64');
}

/** Names the master key that sealed a text, without giving it away. */
export function keyIdOf(sealed: string): string {
  return sealed.split('.', 2)[1] ?? '';
}

export class MissingKeyError extends Error {
  constructor(readonly keyId: string) {
    super(`it is sealed under master key ${keyId}, which is missing: add it to HOOKSTREAM_MASTER_KEY`);
  }
}

/** The master keys. The first seals, and all open. Sealed text reads `v1.<key id>.<iv, ciphertext and tag>`. */
export class Keyring {
  private readonly keys = new Map<string, Buffer>();
  private readonly sealing: { prefix: string; key: Buffer };

  /** Takes base64 keys separated by commas. An error names the key by its place, never by its text. */
  constructor(masterKeys: string) {
    masterKeys.split(',').forEach((text, index, all) => {
      const key = Buffer.from(text, 'base64');
      if (key.length !== KEY_BYTES || !/^[\w+/-]+=?$/.test(text.trim())) {
        const which = all.length > 1 ? `key ${index + 1} ` : '';
        throw new Error(`${which}must be 32 bytes in base64; "hookstream keygen" makes one`);
      }
      this.keys.set(hash('sha256', key, 'hex').slice(0, 8), key);
    });
    const [first] = this.keys;
    if (!first) throw new Error('must hold a key');
    this.sealing = { prefix: `v1.${first[0]}.`, key: first[1] };
  }

  /** In the order in which the keys were given. */
  get ids(): string[] {
    return [...this.keys.keys()];
  }

  /** Why the message or request with this sealed text cannot be sent again, if so. A tenant may be shown it. */
  problemWith(sealed: string | undefined): string | undefined {
    try {
      if (sealed !== undefined) this.open(sealed);
      return undefined;
    } catch (error) {
      if (!(error instanceof MissingKeyError)) return 'its encrypted headers or URL are damaged';
      return `its headers or URL are encrypted under a key (${error.keyId}) that the server no longer has`;
    }
  }

  /** Seals as this one does, and opens with the other's keys too. */
  plus(other: Keyring): Keyring {
    return new Keyring([...this.keys.values(), ...other.keys.values()].map((key) => key.toString('base64')).join());
  }

  seal(text: string): string {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv(CIPHER, this.sealing.key, iv);
    const sealed = Buffer.concat([iv, cipher.update(text), cipher.final(), cipher.getAuthTag()]);
    return this.sealing.prefix + sealed.toString('base64url');
  }

  open(sealed: string): string {
    const [format, keyId = '', encoded = ''] = sealed.split('.');
    if (format !== 'v1') throw new Error('it is sealed in a format that this release does not know');
    const key = this.keys.get(keyId);
    if (!key) throw new MissingKeyError(keyId);
    const bytes = Buffer.from(encoded, 'base64url');
    try {
      const decipher = createDecipheriv(CIPHER, key, bytes.subarray(0, IV_BYTES), { authTagLength: TAG_BYTES });
      decipher.setAuthTag(bytes.subarray(-TAG_BYTES));
      return Buffer.concat([decipher.update(bytes.subarray(IV_BYTES, -TAG_BYTES)), decipher.final()]).toString();
    } catch (cause) {
      throw new Error('its sealed text has been damaged', { cause });
    }
  }

  isSealedUnderFirst(sealed: string): boolean {
    return sealed.startsWith(this.sealing.prefix);
  }
}
