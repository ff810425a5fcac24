import { GROWTH } from '../scenarios/growth.js';
import { SYSTEMS } from '../systems/systems.js';
import type { Results } from './results.js';

export function whole(value: number): string {
  return Number.isNaN(value) ? '' : Math.round(value).toLocaleString('en');
}

const tenths = (value: number) => (value === Infinity ? 'starved' : Number.isNaN(value) ? '' : value.toFixed(1));
const percent = (value: number) => `${whole(100 * value)}%`;
const times = (value: number) => `${value.toFixed(2)}×`;
const mib = (value: number) => `${whole(value)} MiB`;
const ms = (value: number) => `${whole(value)} ms`;

function table(head: string[], rows: string[][]): string {
  return [head, head.map(() => '---'), ...rows].map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function comparison(results: Results): string {
  const rows = Object.entries(SYSTEMS).map(([name, title]) => [
    title,
    ...['sustained', 'slow', 'batched'].map((figure) => whole(results.median(name, figure))),
    ...['p50', 'p99', 'p99Beside'].map((figure) => tenths(results.median(name, figure))),
    ...['cpuUs', 'mib'].map((figure) => whole(results.median(name, figure))),
  ]);
  const head = [
    '',
    'Per second',
    'At 50 ms',
    'Batched',
    'p50 ms',
    'p99 ms',
    'p99 beside a hanging endpoint',
    'CPU µs each',
    'MiB',
  ];
  return table(
    head,
    rows.filter((row) => row[1] !== ''),
  );
}

type Target = [
  what: string,
  reached: number,
  bound: 'at least' | 'at most',
  limit: number,
  format: (value: number) => string,
];

function targetTable(targets: Target[]): string {
  const rows = targets
    .filter(([, reached]) => !Number.isNaN(reached))
    .map(([what, reached, bound, limit, format]) => {
      const isMet = bound === 'at least' ? reached >= limit : reached <= limit;
      return [what, format(reached), `${bound} ${format(limit)}`, isMet ? 'met' : '**missed**'];
    });
  return table(['Figure', 'Reached', 'Target', ''], rows);
}

function targets(results: Results): string {
  const toPipe = (figure: string) => results.ratio(['kafka', figure], ['pipe', figure]);
  const toOwn = (figure: string, own = 'sustained') => results.ratio(['kafka', figure], ['kafka', own]);
  const toBull = (system: string) => results.ratio([system, 'sustained'], ['bullmq', 'sustained']);
  return targetTable([
    ["Sustained rate, of the bare pipe's", toPipe('sustained'), 'at least', 0.7, percent],
    ['The same with subscribers that take 50 ms', toPipe('slow'), 'at least', 0.7, percent],
    ["Batched rate, of the bare pipe's", toPipe('batched'), 'at least', 0.6, percent],
    ["Sustained rate, to BullMQ's", toBull('kafka'), 'at least', 1.3, times],
    ['The same on the embedded log', toBull('embedded'), 'at least', 1.3, times],
    ["Median latency, to the bare pipe's", toPipe('p50'), 'at most', 2, times],
    ["99th percentile, to the bare pipe's", toPipe('p99'), 'at most', 2, times],
    ['99th percentile beside a hanging endpoint, to that without', toOwn('p99Beside', 'p99'), 'at most', 1.5, times],
    ['Fan-out to ten subscriptions, of the sustained rate', toOwn('fanOut'), 'at least', 1, percent],
    ['Draining retries, of the sustained rate', toOwn('drain'), 'at least', 0.5, percent],
    ['1,000 ordering keys, of the sustained rate', toOwn('ordered'), 'at least', 0.4, percent],
    ['Peak resident memory', results.median('kafka', 'mib'), 'at most', 400, mib],
  ]);
}

function growth(results: Results): string {
  const at = (name: string, factor: number) => `${name} ${factor * (GROWTH[name]?.usual ?? NaN)}`;
  const grown = (name: string, figure = 'rate') => results.ratio([at(name, 10), figure], [at(name, 1), figure]);
  const large = (name: string, figure: string) => results.median(at(name, 10), figure);
  return targetTable([
    ['Subscriptions, 1,000 to 10,000: rate', grown('subscriptions'), 'at least', 0.85, percent],
    ['Messages in history, 30,000 to 300,000: rate', grown('history'), 'at least', 0.85, percent],
    ['… the slowest filtered page', large('history', 'pageMs'), 'at most', 100, ms],
    ['Waiting deliveries, 30,000 to 300,000: memory', grown('waiting', 'mib'), 'at most', 1.25, times],
    ['… peak memory', large('waiting', 'mib'), 'at most', 400, mib],
    [
      '… time from a start with no data folder to the first delivery',
      grown('waiting', 'restartMs'),
      'at most',
      10,
      times,
    ],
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
  ]);
}

export function tables(results: Results): string {
  return [comparison(results), '### Targets', targets(results), '### Growth', growth(results)].join('\n\n');
}
