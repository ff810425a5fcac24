import { z } from 'zod';
import { indexDamage, statementsOf, type IndexFile } from '@hookstream/log';
import { compiled, deliverySchema, type Delivery } from '@hookstream/model';
import type { QueueKey, Target } from '../queue-key.js';
import { checksumOf, ROW, State, type Row } from './schema.js';

export interface Body {
  delivery: Delivery;
  payload: Buffer;
  /** The keys of its state and notes. */
  markKeys: string[];
  isShared: boolean;
  /** Where in `pending` it was read. */
  offset: number | null;
}

/** Which rows of a partition to go through, and how far that has come. */
export interface Walk {
  by: 'endpoint' | 'tenant';
  /** Absent for all. */
  only?: string;
  after: [name: string, id: number];
}

export type MirrorQueries = ReturnType<typeof mirrorQueries>;

type Text = string | null;
/** The columns of `ROW`. */
type RowValues = [number, string, string, string, string, string, number, Text, number, number, string, Text];
type Queue = [partition: number, tenant: string, endpoint: string];
type Candidate = Pick<Row, 'id' | 'url'> & { attempts: number; dueAt: number };

const queueIn = (partition: number, { tenant = '', endpoint }: QueueKey): Queue => [partition, tenant, endpoint];
const keysSchema = z.array(z.string());

const inState = (index: string, state: number) =>
  `FROM waiting INDEXED BY ${index} WHERE state = ${state} AND partition = ?`;
const LATER = inState('later', State.Later);
const DUE = inState('due', State.Due);
const DUE_OF_QUEUE = `${DUE} AND tenant = ? AND endpoint = ?`;
const BY_DEADLINE = `${inState('by_deadline', State.Due)} AND tenant = ? AND endpoint = ?`;
const EXPIRING = `FROM waiting INDEXED BY expiring WHERE expires_at NOT NULL AND state != ${State.Ending} AND partition = ?`;
/** With a bare parameter as its limit, SQLite plans a statement again at each use. */
const LIMIT = 'LIMIT +?';

/** Finds waiting deliveries in the mirror. Each query walks an index, and stops at its limit. */
export function mirrorQueries(db: IndexFile) {
  const { row, rows, tuple, value, values } = statementsOf(db);
  const bothEnds = (from: string, order: string) =>
    ['ASC', 'DESC'].map((way) =>
      rows<unknown[], Candidate>(`SELECT id, url, attempts, due_at AS dueAt ${from} ORDER BY ${order} ${way} ${LIMIT}`),
    );
  const walkBy = (by: string, from = `FROM waiting INDEXED BY by_${by} WHERE partition = ? AND ${by} != ''`) => ({
    rowsOf: rows<[number, string, number, number], Row & { deadline: number }>(
      `SELECT ${ROW}, deadline ${from} AND ${by} = ? AND id > ? ORDER BY id ${LIMIT}`,
    ),
    nameAfter: value<[number, string], string>(`SELECT ${by} ${from} AND ${by} > ? ORDER BY ${by} LIMIT 1`),
  });
  const ends = { url: bothEnds(`${DUE_OF_QUEUE} AND url = ?`, 'due_at'), queue: bothEnds(BY_DEADLINE, 'deadline') };
  const walks = { endpoint: walkBy('endpoint'), tenant: walkBy('tenant') };
  const due = values<unknown[], number>(`SELECT id ${DUE_OF_QUEUE} AND url = ? ORDER BY due_at ${LIMIT}`);
  const urlFrom = value<unknown[], string>(`SELECT url ${DUE_OF_QUEUE} AND url >= ? ORDER BY url LIMIT 1`);
  const overdue = rows<unknown[], Row>(`SELECT ${ROW} ${BY_DEADLINE} AND deadline <= ? ORDER BY deadline ${LIMIT}`);
  const byId = tuple<[number], RowValues>(`SELECT ${ROW} FROM waiting WHERE id = ?`);
  const byKey = tuple<[string], RowValues>(`SELECT ${ROW} FROM waiting WHERE key = ?`);
  const size = value<[number], number>('SELECT size FROM waiting WHERE id = ?');
  const next = row<[string, string, number], Row>(
    `SELECT ${ROW} FROM waiting INDEXED BY in_order WHERE endpoint = ? AND scope = ?
     AND (sequence, id) > (SELECT sequence, id FROM waiting WHERE id = ?) ORDER BY sequence, id LIMIT 1`,
  );
  const body = tuple<[string, string, number], [string, number, number | null, Buffer | null, string, number | null]>(
    `SELECT delivery, checksum, offset, coalesce(payload, (SELECT payload FROM shared WHERE key = shared_key)),
       (SELECT json_group_array(record_key) FROM marks WHERE delivery_key = ?),
       (SELECT 1 FROM sharers WHERE delivery_key = ?)
     FROM bodies WHERE id = ?`,
  );

  return {
    /** Rows whose time has come, and that are not yet marked as due. */
    comeDue: rows<[partition: number, now: number, limit: number], Row>(
      `SELECT ${ROW} ${LATER} AND due_at <= ? ORDER BY due_at ${LIMIT}`,
    ),
    nextLater: row<[partition: number], { endpoint: string; dueAt: number }>(
      `SELECT endpoint, due_at AS dueAt ${LATER} ORDER BY due_at LIMIT 1`,
    ),
    /** Rows whose retention is over, and that are not yet marked as ending. */
    expired: rows<[partition: number, now: number, limit: number], Row>(
      `SELECT ${ROW} ${EXPIRING} AND expires_at <= ? ${LIMIT}`,
    ),
    nextExpiry: value<[partition: number], number>(`SELECT expires_at ${EXPIRING} ORDER BY expires_at LIMIT 1`),
    ending: values<[partition: number, limit: number], number>(`SELECT id ${inState('ending', State.Ending)} ${LIMIT}`),
    /** Where in `pending` the bodies of the next rows were read. */
    places: rows<[afterId: number, limit: number], { id: number; partition: number; offset: number | null }>(
      `SELECT id, partition, offset FROM waiting JOIN bodies USING (id) WHERE id > ? ORDER BY id ${LIMIT}`,
    ),
    /** The tenants, and below them the endpoints and URLs, that have anything due. Each costs one seek. */
    dueTenantFrom: value<[number, string], string>(`SELECT tenant ${DUE} AND tenant >= ? ORDER BY tenant LIMIT 1`),
    dueEndpointAfter: value<Queue, string>(
      `SELECT endpoint ${DUE} AND tenant = ? AND endpoint > ? ORDER BY endpoint LIMIT 1`,
    ),
    dueUrlFrom: (partition: number, queue: QueueKey, url: string) => urlFrom(...queueIn(partition, queue), url),
    /** Oldest first. */
    due: (partition: number, { queue, url }: Target, limit: number) => due(...queueIn(partition, queue), url, limit),
    /** Due rows that may be past their deadline at a time. */
    overdue: (partition: number, queue: QueueKey, at: number, limit: number) =>
      overdue(...queueIn(partition, queue), at, limit),
    /** The oldest and the newest of what is due, up to so many of each. One may be among both. */
    sample(partition: number, { queue, url, parent }: Target, limit: number): Candidate[] {
      const at = queueIn(partition, queue);
      return parent
        ? ends.url.flatMap((end) => end(...at, url, limit))
        : ends.queue.flatMap((end) => end(...at, limit));
    },
    hasDue(partition: number, { queue, url, parent }: Target): boolean {
      const first = urlFrom(...queueIn(partition, queue), url);
      return parent ? first === url : first !== undefined;
    },
    hasAny: (partition: number, endpoint: string) => walks.endpoint.rowsOf(partition, endpoint, 0, 1).length > 0,
    /** The first that waits behind a row of the same ordering key. */
    nextInOrder: ({ id, endpoint, scope }: Row) => (scope === null ? undefined : next(endpoint, scope, id)),
    sizeOf: (id: number) => size(id) ?? 0,

    /** The next rows of a walk, which it moves on. None only at its end. */
    walk(partition: number, walk: Walk, limit: number): (Row & { deadline: number })[] {
      const { rowsOf, nameAfter } = walks[walk.by];
      const found = [];
      for (let name: string | undefined = walk.after[0]; name !== undefined && found.length < limit;) {
        const more = rowsOf(partition, name, walk.after[1], limit - found.length);
        found.push(...more);
        walk.after = [name, more.at(-1)?.id ?? walk.after[1]];
        if (found.length >= limit) break;
        name = walk.only === undefined ? nameAfter(partition, name) : undefined;
        if (name !== undefined) walk.after = [name, 0];
      }
      return found;
    },

    row(idOrKey: number | string): Row | undefined {
      const found = typeof idOrKey === 'number' ? byId(idOrKey) : byKey(idOrKey);
      if (!found) return undefined;
      const [id, key, endpoint, tenant, url, eventType, acceptedAt, scope, behind, state, progress, lock] = found;
      return { id, key, endpoint, tenant, url, eventType, acceptedAt, scope, behind, state, progress, lock };
    },

    bodyOf({ id, key }: Row): Body {
      const [json = '', checksum, offset = null, payload, marks = '', isShared] = body(key, key, id) ?? [];
      if (!payload || checksum !== (checksumOf(json) ^ checksumOf(payload)))
        throw indexDamage('a body does not match its checksum');
      const delivery = compiled(deliverySchema).parse(JSON.parse(json));
      return {
        delivery,
        payload,
        offset,
        markKeys: compiled(keysSchema).parse(JSON.parse(marks)),
        isShared: isShared === 1,
      };
    },
  };
}
