import { z } from 'zod';
import { FIRST_RUN, type StatsView } from '@hookstream/model';
import { BINS_PER_DOUBLING, emptyCounters, type Counters } from '../tables/counters.js';
import { FULL_STREAK, STREAK_SPAN_MS, type EndpointSummary } from '../tables/endpoints.js';
import { RANK } from '../tables/message-rows.js';
import { MAX_GROUPS, statsViewOf, type StatsRequest } from '../tables/stats-buckets.js';
import { aboutMessage } from './place-reader.js';
import { all, type Scope } from './scope.js';

const factSchema = z.enum(['accepted', 'delivered', 'dead', 'cancelled', 'succeeded', 'failed', 'latency']);
const sumSchema = z.object({ key: z.string(), facts: z.array(z.tuple([factSchema, z.number(), z.number()])) });

/**
 * Counts are made from the rows when they are asked for. Sums that were kept as rows arrive would take a repeat for news.
 * Each fact has its time, the name that it counts for, and the milliseconds that it took, if any.
 */
function factsOf(scope: Scope, request: StatsRequest): string {
  const byEndpoint = request.scope === 'endpoint';
  const column = byEndpoint ? 'endpoint' : 'eventType';
  const { names, owner } = request;
  const named = all(
    request.scope !== 'all' && names && `${column} IN ${scope.texts(names)}`,
    // Outcomes name no tenant.
    owner && `recordId IN (SELECT recordId FROM ${scope.deliveries} AND ${aboutMessage(scope, owner)})`,
    owner && `NOT has(${scope.texts(owner.hidden.subscriptions)}, endpoint)`,
  );
  const during = (time: string) =>
    `${time} >= ${scope.number(request.since)} AND ${time} < ${scope.number(request.until)}`;
  const accepted = `${scope.deliveries} AND ${named} AND ${during('acceptedAt')}`;
  // Record ids sort by time, so a range holds nearly all that matter, and only the stragglers need a set.
  const inRange = `recordId >= (SELECT min(recordId) FROM ${accepted}) AND recordId <= (SELECT max(recordId) FROM ${accepted})`;
  const stragglers = `SELECT recordId FROM ${scope.outcomes} AND ${named} AND rank > ${RANK.filtered} AND ${during('at')} AND NOT (${inRange})`;
  const matters = `${named} AND ((${inRange}) OR recordId IN (${stragglers}))`;
  const runs = `
    SELECT any(owner) AS name, max(routedAt) AS accepted, max(dueAt) AS due, max((rank, -at)) AS ending,
      max(routedAt) > 0 AND endsWith(run, '.${FIRST_RUN}') AS isOriginal
    FROM (
      SELECT recordId, run, ${column} AS owner, acceptedAt AS routedAt, greatest(acceptedAt, ifNull(deliverAt, 0)) AS dueAt,
        0 AS rank, toInt64(0) AS at FROM ${scope.deliveries} AND run != '' AND ${matters}
      UNION ALL SELECT recordId, run, ${column}, 0, 0, rank, at FROM ${scope.outcomes} AND rank > 0 AND ${matters}
    ) GROUP BY recordId, run`;
  const ofRun = `[
    (accepted, if(${Number(byEndpoint)} AND isOriginal AND ending.1 != ${RANK.filtered}, 'accepted', ''), 0),
    (-ending.2, transform(ending.1, [${RANK.cancelled}, ${RANK.dead}, ${RANK.delivered}], ['cancelled', 'dead', 'delivered'], ''), 0),
    (-ending.2, if(isOriginal AND ending.1 = ${RANK.delivered}, 'latency', ''), -ending.2 - due)]`;
  const messages = `SELECT any(acceptedAt), any(eventType), 'accepted', 0 FROM ${accepted} GROUP BY recordId`;
  return `
    SELECT one.1 AS time, name, one.2 AS fact, toFloat64(one.3) AS ms FROM (${runs}) ARRAY JOIN ${ofRun} AS one
    WHERE one.2 != '' AND ${during('one.1')}
    UNION ALL SELECT attemptAt, any(${column}), if(max(rank) = ${RANK.delivered}, 'succeeded', 'failed'), any(durationMs)
    FROM ${scope.outcomes} AND ${named} AND number > 0 AND ${during('attemptAt')} GROUP BY recordId, run, number, attemptAt
    ${byEndpoint ? '' : `UNION ALL ${messages}`}`;
}

/** The groups that `statsViewOf` keeps. There may be a hundred thousand more. */
const BUSIEST = `ORDER BY sumIf(times, fact IN ('accepted', 'succeeded', 'failed')) DESC, key LIMIT ${MAX_GROUPS}`;

async function sum(scope: Scope, request: StatsRequest, key: string, cut = ''): Promise<Map<string, Counters>> {
  const bins = `SELECT toString(${key}) AS key, fact,
    toInt32(floor(log2(greatest(0, ms) + 1) * ${BINS_PER_DOUBLING} + 0.5)) AS bin, count() AS times
    FROM (${factsOf(scope, request)}) GROUP BY key, fact, bin`;
  const text = `SELECT key, groupArray(tuple(fact, bin, times)) AS facts FROM (${bins}) GROUP BY key ${cut}`;
  return new Map((await scope.select(sumSchema, text)).map(({ key, facts }) => [key, countersOf(facts)]));
}

function countersOf(facts: z.infer<typeof sumSchema>['facts']): Counters {
  const counters = emptyCounters();
  for (const [fact, bin, times] of facts) {
    if (fact === 'latency') counters.latency[bin] = times;
    else if (fact === 'succeeded' || fact === 'failed') {
      counters.attempts += times;
      if (fact === 'failed') counters.failedAttempts += times;
      counters.duration[bin] = (counters.duration[bin] ?? 0) + times;
    } else counters[fact] += times;
  }
  return counters;
}

export async function readStats(scope: Scope, request: StatsRequest): Promise<StatsView> {
  const { groupBy, intervalMs } = request;
  const [byTime, byName] = await Promise.all([
    sum(scope, request, `time - time % ${scope.number(intervalMs)}`),
    groupBy && sum(scope, { ...request, scope: groupBy }, 'name', BUSIEST),
  ]);
  return statsViewOf(request, new Map([...byTime].map(([at, counters]) => [Number(at), counters])), byName);
}

const answerSchema = z.object({
  endpoint: z.string(),
  failed: z.number(),
  at: z.number(),
  statusCode: z.number().nullable(),
  error: z.string().nullable(),
  response: z.string().nullable(),
});

/** Of the endpoints named, or of all. */
export async function readAnswers(scope: Scope, names: string[] | undefined): Promise<Map<string, EndpointSummary>> {
  const chosen = `${scope.answers} AND ${all(names && `endpoint IN ${scope.texts(names)}`)}`;
  const text = `SELECT ${Object.keys(answerSchema.shape).join()} FROM ${chosen} ORDER BY at DESC LIMIT 1 BY endpoint, failed`;
  const answers = new Map<string, EndpointSummary>();
  for (const { endpoint, failed, at, ...failure } of await scope.select(answerSchema, text)) {
    const known = answers.get(endpoint) ?? {
      successAt: 0,
      failureAt: 0,
      statusCode: null,
      error: null,
      response: null,
    };
    answers.set(endpoint, failed ? { ...known, ...failure, failureAt: at } : { ...known, successAt: at });
  }
  await Promise.all([addFailingSince(scope, chosen, answers), addStreaks(scope, chosen, answers)]);
  return answers;
}

async function addFailingSince(scope: Scope, chosen: string, answers: Map<string, EndpointSummary>): Promise<void> {
  const failing = [...answers.values()].filter(({ successAt = 0, failureAt = 0 }) => failureAt > successAt);
  if (failing.length === 0) return;
  for (const facts of failing) facts.failingSince = facts.failureAt;
  const earliest = failing.reduce((least, { successAt = 0 }) => Math.min(least, successAt), Infinity);
  const lastSuccesses = `SELECT endpoint, maxIf(at, failed = 0) AS successAt FROM ${chosen}
    GROUP BY endpoint HAVING maxIf(at, failed = 1) > successAt`;
  const failures = `SELECT endpoint, attemptAt FROM ${scope.outcomes} AND number > 0 AND rank != ${RANK.delivered}
    AND attemptAt > ${scope.number(earliest)} AND endpoint IN (SELECT endpoint FROM (${lastSuccesses}))`;
  const text = `SELECT endpoint, min(attemptAt) AS since FROM (${failures}) AS failures
    JOIN (${lastSuccesses}) AS successes USING endpoint WHERE attemptAt > successAt GROUP BY endpoint`;
  for (const { endpoint, since } of await scope.select(z.object({ endpoint: z.string(), since: z.number() }), text)) {
    const facts = answers.get(endpoint);
    if (facts?.failingSince !== undefined) facts.failingSince = since;
  }
}

async function addStreaks(scope: Scope, chosen: string, answers: Map<string, EndpointSummary>): Promise<void> {
  const since =
    [...answers.values()].reduce((last, { successAt = 0 }) => Math.max(last, successAt), 0) - STREAK_SPAN_MS;
  const isMending = ({ successAt = 0, failureAt = 0 }) => failureAt > Math.max(0, since) && successAt > failureAt;
  if (![...answers.values()].some(isMending)) return;
  const lastFailures = `SELECT endpoint, max(at) AS failureAt FROM ${chosen} AND failed = 1
    AND at > ${scope.number(since)} GROUP BY endpoint`;
  const successes = `SELECT endpoint, recordId, attemptAt FROM ${scope.outcomes} AND number > 0 AND rank = ${RANK.delivered}
    AND attemptAt > ${scope.number(since)} AND endpoint IN (SELECT endpoint FROM (${lastFailures}))`;
  const text = `SELECT endpoint, least(${FULL_STREAK}, uniqUpTo(${FULL_STREAK})(recordId, attemptAt)) AS streak
    FROM (${successes}) AS successes JOIN (${lastFailures}) AS failures USING endpoint
    WHERE attemptAt > failureAt GROUP BY endpoint`;
  for (const { endpoint, streak } of await scope.select(z.object({ endpoint: z.string(), streak: z.number() }), text)) {
    const facts = answers.get(endpoint);
    if (facts) facts.streak = streak;
  }
}
