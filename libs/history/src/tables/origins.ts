import type { Hidden } from '@hookstream/model';
import { readBacklogs, type EndpointSummary } from './endpoints.js';
import { inList, pastCutoffs, where, type Sql } from './sql.js';

const MAX_ORIGINS = 200;

export interface OriginChoice {
  tenant: string;
  hidden?: Hidden | undefined;
}

/**
 * The origins at which most of a tenant's messages with their own URL wait, or are dead. Other tenants may send to the same
 * host, so each figure and answer here is from the tenant's own deliveries.
 */
export function readOrigins(sql: Sql, { tenant, hidden }: OriginChoice): Map<string, EndpointSummary> {
  const own = [
    ["tenant = ? AND instr(endpoint, '://') > 0", tenant],
    inList('eventType NOT', hidden?.eventTypes),
  ] as const;
  const waiting = where([...own, ['ended IS NULL']]);
  const dead = where([...own, ["state = 'open'"], ...pastCutoffs(hidden?.cutoffs)]);
  const largest = `GROUP BY endpoint ORDER BY count(*) DESC, endpoint LIMIT ${MAX_ORIGINS}`;
  const from = `FROM waiting INDEXED BY waiting_by_tenant WHERE ${waiting.sql}`;
  const backlogs = `SELECT endpoint, count(*) AS backlog, min(since) AS waitingSince, key ${from} ${largest}`;
  const origins = readBacklogs(sql, { sql: backlogs, values: waiting.values });
  const letters = `SELECT endpoint, count(*) AS deadLetters, max(at) AS failureAt, lastStatus AS statusCode, lastError AS error
    FROM letters INDEXED BY letters_by_tenant WHERE ${dead.sql} ${largest}`;
  const retries = `SELECT endpoint, min(since) AS failingSince, progress ->> 'setAt' AS failureAt,
    progress ->> 'lastStatus' AS statusCode, progress ->> 'lastError' AS error ${from} AND attempts > 0 ${largest}`;
  type Row = EndpointSummary & { endpoint: string };
  for (const { endpoint, ...facts } of [
    ...sql.all<Row>(letters, ...dead.values),
    ...sql.all<Row>(retries, ...waiting.values),
  ])
    origins.set(endpoint, { ...origins.get(endpoint), ...facts });
  return origins;
}
