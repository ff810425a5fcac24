import { fieldError, MASK, splitUserInfo, withUserInfo, type SourceSettings } from '@hookstream/model';

type Replace = (value: string, path: string) => string;

/** The one list of where a source keeps credentials. Masking and unmasking both walk it. */
function mapCredentials<T extends SourceSettings>(settings: T, replace: Replace): T {
  if (settings.kind === 'inbound') return { ...settings, secret: replace(settings.secret, 'secret') };
  if (!settings.registry) return settings;
  const { username, password, tls } = settings.registry;
  const { url, userInfo } = splitUserInfo(settings.registry.url);
  const registry = {
    ...settings.registry,
    url: withUserInfo(url, userInfo && replace(userInfo, 'registry.url')),
    // With no password, the user name is the token.
    ...(username !== undefined && password === undefined && { username: replace(username, 'registry.username') }),
    ...(password !== undefined && { password: replace(password, 'registry.password') }),
    ...(tls?.key !== undefined && { tls: { ...tls, key: replace(tls.key, 'registry.tls.key') } }),
  };
  return { ...settings, registry };
}

export function masked<T extends SourceSettings>(settings: T): T {
  return mapCredentials(settings, () => MASK);
}

/** Puts the stored value in the place of each `***`. */
export function unmasked(settings: SourceSettings, stored: SourceSettings | undefined): SourceSettings {
  const kept = new Map<string, string>();
  if (stored) mapCredentials(stored, (value, path) => (kept.set(path, value), value));
  return mapCredentials(settings, (value, path) => {
    const real = value === MASK ? kept.get(path) : value;
    if (real === undefined) throw fieldError(path, `is ${MASK}, but no value is stored for it to keep`);
    return real;
  });
}
