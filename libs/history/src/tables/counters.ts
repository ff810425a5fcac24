import type { Counts, Percentiles } from '@hookstream/model';

/** Counts by bin. Each bin is about 9% wider than the last, so a percentile is right to within 5%. */
type Histogram = Record<number, number>;
export const BINS_PER_DOUBLING = 8;

const COUNTER_NAMES = ['accepted', 'delivered', 'dead', 'cancelled', 'attempts', 'failedAttempts'] as const;

/** What happened in a span of time, in a form that can be added up. */
export interface Counters extends Record<(typeof COUNTER_NAMES)[number], number> {
  duration: Histogram;
  latency: Histogram;
  /** In a tenant's buckets: when the oldest of the messages that are counted was accepted. */
  oldest?: number | undefined;
}

export function emptyCounters(): Counters {
  return {
    accepted: 0,
    delivered: 0,
    dead: 0,
    cancelled: 0,
    attempts: 0,
    failedAttempts: 0,
    duration: {},
    latency: {},
  };
}

export function observe(histogram: Histogram, valueMs: number, count: number): void {
  const bin = Math.round(Math.log2(Math.max(0, valueMs) + 1) * BINS_PER_DOUBLING);
  histogram[bin] = (histogram[bin] ?? 0) + count;
}

export function addCounters(sum: Counters, more: Counters): Counters {
  for (const counter of COUNTER_NAMES) sum[counter] += more[counter];
  for (const name of ['duration', 'latency'] as const) {
    for (const bin in more[name]) sum[name][bin] = (sum[name][bin] ?? 0) + (more[name][bin] ?? 0);
  }
  if (more.oldest !== undefined) sum.oldest = Math.min(sum.oldest ?? Infinity, more.oldest);
  return sum;
}

/** As it is stored: without the names, since there is one for each endpoint and minute. */
export function encodeCounters(counters: Counters): string {
  const { duration, latency, oldest = [] } = counters;
  return JSON.stringify([duration, latency, ...COUNTER_NAMES.map((counter) => counters[counter])].concat(oldest));
}

export function decodeCounters(text: string): Counters {
  const [duration, latency, ...counts] = JSON.parse(text) as [Histogram, Histogram, ...number[]];
  const counters = { ...emptyCounters(), duration, latency, oldest: counts[COUNTER_NAMES.length] };
  COUNTER_NAMES.forEach((counter, index) => (counters[counter] = counts[index] ?? 0));
  return counters;
}

export function countsOf({ duration, latency, oldest, ...counters }: Counters): Counts {
  return { ...counters, durationMs: percentilesOf(duration), latencyMs: percentilesOf(latency) };
}

function percentilesOf(histogram: Histogram): Percentiles | undefined {
  // Integer keys come in ascending order.
  const bins = Object.entries(histogram);
  const total = bins.reduce((sum, [, count]) => sum + count, 0);
  if (total <= 0) return undefined;
  const at = (share: number) => {
    let seen = 0;
    const [bin = 0] = bins.find(([, count]) => (seen += count) >= total * share) ?? [];
    return Math.round(2 ** (Number(bin) / BINS_PER_DOUBLING) - 1);
  };
  return { p50: at(0.5), p95: at(0.95), p99: at(0.99) };
}
