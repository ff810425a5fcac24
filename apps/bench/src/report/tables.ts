import { SYSTEMS } from '../systems/systems.js';
import { table, tenths, times, whole } from './format.js';
import type { Results } from './results.js';
import { growthTargets, speedTargets, type Target } from './targets.js';

function comparison(results: Results): string {
  const rows = Object.entries(SYSTEMS).map(([name, title]) => [
    title,
    ...['sustained', 'slow', 'batched'].map((figure) => whole(results.median(name, figure))),
    ...['p50', 'p99', 'p99Beside'].map((figure) => tenths(results.median(name, figure))),
    ...['cpuUs', 'brokerUs', 'mib'].map((figure) => whole(results.median(name, figure))),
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
    'Broker µs each',
    'MiB',
  ];
  return table(
    head,
    rows.filter((row) => row[1] !== ''),
  );
}

/** With `judged`, each figure stands beside its target, as the benchmark prints it. The manual has the figures alone. */
export function tables(results: Results, { judged = false } = {}): string {
  function figures(targets: Target[]): string {
    const rows = targets
      .filter(([, reached]) => !Number.isNaN(reached))
      .map(([what, reached, bound, limit, format]) => {
        const isMet = bound === 'at least' ? reached >= limit : reached <= limit;
        return [what, format(reached), ...(judged ? [`${bound} ${format(limit)}`, isMet ? 'met' : 'MISSED'] : [])];
      });
    return table(['Figure', 'Measured', ...(judged ? ['Target', ''] : [])], rows);
  }
  const parts = ['### Ratios', figures(speedTargets(results)), '### Growth', figures(growthTargets(results))];
  return [comparison(results), ...parts].join('\n\n');
}

/** Each figure of an earlier release on Kafka, beside today's from the same runs. */
export function againstEarlier(results: Results): string {
  const rows = results
    .figuresOf('earlier')
    .map((figure) => [
      figure,
      ...['earlier', 'kafka'].map((subject) => tenths(results.median(subject, figure))),
      times(results.ratio(['kafka', figure], ['earlier', figure])),
    ]);
  return table(['Figure', 'Earlier', 'Today', 'Ratio'], rows);
}
