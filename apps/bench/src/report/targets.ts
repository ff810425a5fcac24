import { sizesOf } from '../scenarios/grown.js';
import { GROWTH } from '../scenarios/growth.js';
import { mib, ms, percent, times, whole } from './format.js';
import type { Results } from './results.js';

export type Target = [
  what: string,
  reached: number,
  bound: 'at least' | 'at most',
  limit: number,
  format: (value: number) => string,
];

export function speedTargets(results: Results): Target[] {
  const toPipe = (figure: string) => results.ratio(['kafka', figure], ['pipe', figure]);
  const toOwn = (figure: string, own = 'sustained') => results.ratio(['kafka', figure], ['kafka', own]);
  const toPipeBatched = (figure: string) => results.ratio(['kafka', figure], ['pipe', 'batched']);
  const toBull = (system: string) => results.ratio([system, 'sustained'], ['bullmq', 'sustained']);
  return [
    ["Sustained rate, of the bare pipe's", toPipe('sustained'), 'at least', 0.9, percent],
    ['The same with subscribers that take 50 ms', toPipe('slow'), 'at least', 0.9, percent],
    ["Batched rate, of the bare pipe's", toPipe('batched'), 'at least', 0.9, percent],
    ["Batches of 100 both ways, to the bare pipe's batched rate", toPipeBatched('bothWays'), 'at least', 2.5, times],
    ['Batched posts, pulled and acked 500 at a time, of the same', toPipeBatched('pulled'), 'at least', 1, percent],
    ['From a post to a puller that is waiting: the median', results.median('kafka', 'pullP50'), 'at most', 25, ms],
    ["Sustained rate, to BullMQ's", toBull('kafka'), 'at least', 2, times],
    ["Sustained rate on the embedded log, to BullMQ's", toBull('embedded'), 'at least', 2, times],
    ["Median latency, to the bare pipe's", toPipe('p50'), 'at most', 1.25, times],
    ["99th percentile, to the bare pipe's", toPipe('p99'), 'at most', 2, times],
    ['99th percentile beside a hanging endpoint, to that without', toOwn('p99Beside', 'p99'), 'at most', 1.5, times],
    ['The same beside a hanging URL on the same host', toOwn('p99SameHost', 'p99'), 'at most', 1.5, times],
    ['The same beside a tenant that floods', toOwn('p99Flood', 'p99'), 'at most', 1.5, times],
    ['A filter and a transform, of the sustained rate', toOwn('expressions'), 'at least', 0.6, percent],
    ['From a topic source with `map`, of the sustained rate', toOwn('source'), 'at least', 1, percent],
    ['To `https` subscribers, of the sustained rate', toOwn('https'), 'at least', 0.8, percent],
    ['Fan-out to ten subscriptions, of the sustained rate', toOwn('fanOut'), 'at least', 1, percent],
    ['Draining retries, of the sustained rate', toOwn('drain'), 'at least', 0.5, percent],
    ['1,000 ordering keys, of the sustained rate', toOwn('ordered'), 'at least', 0.85, percent],
    ['Every payload encrypted, of the sustained rate', toOwn('encrypted'), 'at least', 0.85, percent],
    ['A `subject` on each, of 100,000 known ones', toOwn('subjects'), 'at least', 0.75, percent],
    ['Peak resident memory', results.median('kafka', 'mib'), 'at most', 400, mib],
  ];
}

export function growthTargets(results: Results): Target[] {
  const subjects = new Map(
    Object.entries(GROWTH).map(([name, growth]) => [name, sizesOf(growth).map((size) => `${name} ${size}`)]),
  );
  const at = (name: string, index: 0 | 1) => subjects.get(name)?.[index] ?? '';
  const grown = (name: string, figure = 'rate') => results.ratio([at(name, 1), figure], [at(name, 0), figure]);
  const large = (name: string, figure: string) => results.median(at(name, 1), figure);
  return [
    ['Subscriptions, 1,000 to 10,000: rate', grown('subscriptions'), 'at least', 0.85, percent],
    ['Tenants with limits and a subscription, 1,000 to 10,000: rate', grown('tenants'), 'at least', 0.85, percent],
    ['… time to start', grown('tenants', 'startMs'), 'at most', 10, times],
    ['Waiting for a down endpoint, 300,000: the longest pause', large('down', 'pauseMs'), 'at most', 50, ms],
    ['Pullers that are waiting, 1,000: an idle node, of one core', large('pullers', 'idle'), 'at most', 0.1, percent],
    // A tenth is what two starts differ by anyway.
    [
      'Changes ever made to the registry, 10,000 to 100,000: time to start',
      grown('changes', 'startMs'),
      'at most',
      1.1,
      times,
    ],
    ['Nodes sharing 1,200 a second, 2 to 6: CPU for each message', grown('nodes', 'cpuUs'), 'at most', 1.25, times],
    ['Messages in history, 30,000 to 300,000: rate', grown('history'), 'at least', 0.85, percent],
    ['… the slowest filtered page', large('history', 'pageMs'), 'at most', 100, ms],
    [
      'Messages in ClickHouse, 10 million: a page by id, tag, tenant or subscription',
      large('clickhouse', 'pageMs'),
      'at most',
      200,
      ms,
    ],
    ['Waiting deliveries, 30,000 to 300,000: memory', grown('waiting', 'mib'), 'at most', 1.25, times],
    ['… peak memory', large('waiting', 'mib'), 'at most', 400, mib],
    [
      '… time from a start with no data folder to the first delivery',
      grown('waiting', 'restartMs'),
      'at most',
      10,
      times,
    ],
    ['Hosts with a waiting delivery, 10,000 to 100,000: memory', grown('hosts', 'mib'), 'at most', 1.1, times],
    // Each delivery has a few hundred bytes of its own.
    [
      'Paused subscriptions that match one 1 MB message, 100 to 1,000: disk',
      grown('paused', 'diskMib'),
      'at most',
      1.1,
      times,
    ],
    ['Subjects with a key, 100,000 to a million: memory', grown('subjects', 'mib'), 'at most', 1.1, times],
    ['… time to start, with the data folder kept', grown('subjects', 'startMs'), 'at most', 1.1, times],
    ['Event types, 20 to 200: rate', grown('types'), 'at least', 0.7, percent],
    ['… an idle node, of one core', large('types', 'idle'), 'at most', 0.1, percent],
    ['Origins, 100 to 1,000: rate', grown('origins'), 'at least', 0.7, percent],
    ['… open sockets', large('origins', 'sockets'), 'at most', 8192, whole],
    [
      'Subscriptions that a message matches, 100 to 1,000: deliveries a second',
      grown('matches'),
      'at least',
      0.85,
      percent,
    ],
    ['Payloads, 10 KiB to 100 KiB: bytes a second', 10 * grown('payload'), 'at least', 1, times],
    ['… peak memory', large('payload', 'mib'), 'at most', 400, mib],
  ];
}
