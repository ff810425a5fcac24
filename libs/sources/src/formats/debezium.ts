import { isJson } from '@hookstream/ingest';
import type { LogRecord } from '@hookstream/log';
import { shortHash } from '@hookstream/model';
import { eventTypeFrom } from '../naming.js';
import { unframedKey, valueFrameOf } from '../schema-registry/frame.js';
import { TOMBSTONE, type Content, type Format, type Skipped } from './format.js';
import { schemaRegistry } from './schema-registry.js';
import { RawJsonObject, readJson } from './raw-json.js';

const CHANGES = new Map([
  ['c', '.created'],
  ['u', '.updated'],
  ['d', '.deleted'],
  ['r', '.snapshot'],
  ['t', '.truncated'],
]);

/** Kafka Connect's JSON converter puts a schema beside each value unless it is told not to. */
export function isWrapper(members: RawJsonObject | undefined): members is RawJsonObject {
  return members?.names.sort().join() === 'payload,schema';
}

function keyOf(record: LogRecord): Buffer | undefined {
  const { key } = record;
  const members = key && isJson(key) ? RawJsonObject.of(key) : undefined;
  return isWrapper(members) ? members.json('payload') : unframedKey(record);
}

const TIME = /^ts[mun]s$/;
const OF_A_MARKER = /^(status|id|eventcount|datacollections|ts[mun]s)$/;

/** Debezium's records that are no change to a row. From Protobuf their names come in camel case, and with no nulls. */
export function noteOf(envelope: RawJsonObject): Skipped | undefined {
  const names = envelope.names.map((name) => name.replaceAll('_', '').toLowerCase());
  if (envelope.text('op') === 'm') return { skipped: 'it is a logical decoding message' };
  if (names.includes('op')) return undefined;
  if (names.includes('tsms') && names.every((name) => TIME.test(name))) return { skipped: 'it is a heartbeat' };
  if (names.includes('ddl') || names.includes('tablechanges')) return { skipped: 'it is a schema change' };
  const hasMarkersFields =
    names.includes('eventcount') ||
    (envelope.text('id') !== undefined && names.every((name) => OF_A_MARKER.test(name)));
  const isMarker = /^(BEGIN|END)$/.test(envelope.text('status') ?? '') && hasMarkersFields;
  return isMarker ? { skipped: 'it is a transaction marker' } : undefined;
}

/**
 * After a crash, Debezium writes its last changes again with another `ts_ms`. PostgreSQL's place in its log tells such a
 * copy, together with the row, since the rows of one COPY share a place. Rows with no key may be alike in all of that,
 * and a snapshot may be meant to repeat. Other databases' places are not relied on: a wrong match would lose a change.
 */
function identityOf(envelope: RawJsonObject, source: RawJsonObject, key: Buffer | undefined): Content['identity'] {
  const isStreamed = /^[cud]$/.test(envelope.text('op') ?? '');
  if (source.text('connector') !== 'postgresql' || !isStreamed || !source.json('lsn') || !key?.length) return undefined;
  const place = ['name', 'db', 'schema', 'table', 'txId', 'lsn'].map((name) => source.json(name));
  const change = ['op', 'before', 'after'].map((name) => envelope.json(name));
  const parts = [...place, ...change, key].map((part) => part?.toString('latin1'));
  return { id: shortHash(JSON.stringify(parts), 32), scope: '' };
}

function changeOf(value: Buffer, key: Buffer | undefined): Content | Skipped {
  const { json, members } = readJson(value);
  const wrapped: boolean = isWrapper(members);
  const payload = wrapped ? members?.json('payload') : json;
  if (!payload || (payload.length === 4 && payload.toString() === 'null')) return TOMBSTONE;
  const envelope = wrapped ? RawJsonObject.of(payload) : members;
  const note = envelope && noteOf(envelope);
  if (note) return note;
  const [op, source] = [envelope?.text('op'), envelope?.object('source')];
  if (!envelope || op === undefined || !source) {
    throw new Error('it has no "op" and "source", as a Debezium change has: read flattened rows with the format raw');
  }
  const suffix = CHANGES.get(op);
  if (suffix === undefined) throw new Error('its "op" is none of c, u, d, r and t');
  const table = source.text('table') || source.text('collection');
  if (!table) throw new Error('its "source" names no table or collection');
  const identity = identityOf(envelope, source, key);
  const eventType = eventTypeFrom(table, suffix);
  return { payload, contentType: 'application/json', eventType, key, identity, copiesDiffer: identity !== undefined };
}

/** The payload is Debezium's envelope, byte for byte: `before`, `after`, `source`, `op` and the rest. */
export const debezium: Format = async (record, registry) => {
  const { value } = record;
  if (!value?.length) return TOMBSTONE;
  const decoded = valueFrameOf(record) ? await schemaRegistry(record, registry) : { payload: value };
  return 'skipped' in decoded ? decoded : changeOf(decoded.payload, keyOf(record));
};
