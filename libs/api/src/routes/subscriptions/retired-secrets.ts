import { SECRET_PREFIX, shortHash, type Subscription } from '@hookstream/model';

const MAX_REMEMBERED = 100;

/** A secret is the same key with its prefix and without. */
const fingerprintOf = (secret: string) => shortHash(secret.replace(SECRET_PREFIX, ''), 16);

/** Adds the secret that is being replaced. The first is never forgotten, since a settings file most likely holds that. */
export function retiring({ secret, oldSecrets = [], retiredSecrets }: Subscription): string[] {
  const earlier = retiredSecrets ?? oldSecrets.map((old) => fingerprintOf(old.secret)).reverse();
  const all = [...new Set([...earlier, fingerprintOf(secret)])];
  return all.length > MAX_REMEMBERED ? all.toSpliced(1, 1) : all;
}

/** Whether the subscription once signed with this secret, and has gone on to another. */
export function isRetired({ secret: current, oldSecrets, retiredSecrets }: Subscription, secret: string): boolean {
  if (fingerprintOf(secret) === fingerprintOf(current)) return false;
  // A rotation under data version 1 left no fingerprint, so any other secret may be the one that it ended.
  return retiredSecrets?.includes(fingerprintOf(secret)) ?? oldSecrets !== undefined;
}
