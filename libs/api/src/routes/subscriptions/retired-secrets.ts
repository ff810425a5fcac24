import { SECRET_PREFIX, shortHash, type Subscription } from '@hookstream/model';

const MAX_REMEMBERED = 100;

/** A secret is the same key with its prefix and without. */
const fingerprintOf = (secret: string) => shortHash(secret.replace(SECRET_PREFIX, ''), 16);

/** Stands for every secret: a rotation under data version 1 left no fingerprint of the one that it ended. */
const ANY = '*';

const retiredOf = ({ retiredSecrets, oldSecrets }: Subscription) => retiredSecrets ?? (oldSecrets ? [ANY] : []);

/** Adds the secret that is being replaced. The first is never forgotten, since a settings file most likely holds that. */
export function retiring(stored: Subscription): string[] {
  const all = [...new Set([...retiredOf(stored), fingerprintOf(stored.secret)])];
  return all.length > MAX_REMEMBERED ? all.toSpliced(1, 1) : all;
}

/** Whether the subscription once signed with this secret, and has gone on to another. */
export function isRetired(stored: Subscription, secret: string): boolean {
  const fingerprint = fingerprintOf(secret);
  return (
    fingerprint !== fingerprintOf(stored.secret) && retiredOf(stored).some((one) => [ANY, fingerprint].includes(one))
  );
}
