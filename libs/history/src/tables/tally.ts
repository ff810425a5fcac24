import type { Counts, Percentiles } from '@hookstream/model';

/** Counts by bin. Each bin is about 9% wider than the last, so a percentile is right to within 5%. */
type Histogram = Record<number, number>;
const BINS_PER_DOUBLING = 8;

const COUNTERS = ['accepted', 'delivered', 'dead', 'cancelled', 'attempts', 'failedAttempts'] as const;

/** What happened in a span of time, in a form that can be added up. */
export type Tally = Record<(typeof COUNTERS)[number], number> & { duration: Histogram; latency: Histogram };

export function emptyTally(): Tally {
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

export function addTally(sum: Tally, more: Tally): Tally {
  for (const counter of COUNTERS) sum[counter] += more[counter];
  for (const name of ['duration', 'latency'] as const) {
    for (const bin in more[name]) sum[name][bin] = (sum[name][bin] ?? 0) + (more[name][bin] ?? 0);
  }
  return sum;
}

/** As it is stored: without the names, since there is one for each endpoint and minute. */
export function encodeTally(tally: Tally): string {
  return JSON.stringify([tally.duration, tally.latency, ...COUNTERS.map((counter) => tally[counter])]);
}

export function decodeTally(text: string): Tally {
  const [duration, latency, ...counts] = JSON.parse(text) as [Histogram, Histogram, ...number[]];
  const tally = { ...emptyTally(), duration, latency };
  COUNTERS.forEach((counter, index) => (tally[counter] = counts[index] ?? 0));
  return tally;
}

export function countsOf({ duration, latency, ...counters }: Tally): Counts {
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
