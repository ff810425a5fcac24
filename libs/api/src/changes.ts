import { isDeepStrictEqual } from 'node:util';

/** The names of the fields that an edit changes. */
export function changedFields(now: object, before: object): string[] {
  const [nowValues, oldValues] = [new Map(Object.entries(now)), new Map(Object.entries(before))];
  const names = new Set([...nowValues.keys(), ...oldValues.keys()]);
  return [...names].filter((name) => !isDeepStrictEqual(nowValues.get(name), oldValues.get(name)));
}

/** In a request, `null` means absent. */
export function withoutNulls(fields: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== null && value !== undefined));
}
