import { z } from 'zod';

/** Every stored record carries this as `v`. */
export const FORMAT_VERSION = 1;

/** A record as it is written, less its partition. */
export interface OutgoingRecord {
  key: string | null;
  value: Buffer | null;
  headers?: Record<string, string>;
}

/** A record as it is read. */
export interface StoredRecord {
  key: Buffer | null;
  value: Buffer | null;
  headers: Readonly<Record<string, Buffer | undefined>>;
}

export interface Unreadable {
  unreadable: string;
  /** A later release wrote it. */
  newer?: boolean;
}

export const positionSchema = z.object({ topic: z.string(), partition: z.int(), offset: z.int() });

export function stamp(fields: object): string {
  // Copying the fields behind `v` would cost more than writing them.
  const json = JSON.stringify(fields);
  return `{"v":${FORMAT_VERSION}${json === '{}' ? '' : ','}${json.slice(1)}`;
}

/** Reads what `stamp` wrote. It never throws: no record may stop a partition. */
export function unstamp<T extends object>(
  bytes: Buffer | null | undefined,
  schema: z.ZodType<T>,
  what: string,
): T | Unreadable {
  if (!bytes) return { unreadable: `${what} is missing` };
  let json: unknown;
  try {
    json = JSON.parse(bytes.toString());
  } catch {
    return { unreadable: `${what} is not JSON` };
  }
  if (typeof json !== 'object' || json === null || !('v' in json) || typeof json.v !== 'number') {
    return { unreadable: `${what} has no format version` };
  }
  if (json.v !== FORMAT_VERSION) {
    const unreadable = `${what} has format version ${json.v}, and this release reads ${FORMAT_VERSION}`;
    return { unreadable, newer: json.v > FORMAT_VERSION };
  }
  const parsed = schema.safeParse(json);
  if (parsed.success) return parsed.data;
  return { unreadable: `${what} has a wrong ${parsed.error.issues[0]?.path.join('.')}` };
}
