import { SECOND_MS, type NodeLoad, type SourceReport, type StatusView } from '@hookstream/model';
import { Counter, Gauge, Registry } from 'prom-client';

/** No event type can have brackets in its name. */
const ORDERED = '(ordered)';
const ROLES = ['ingest', 'worker', 'admin'];

type Series = [labels: Record<string, string>, value: number];

export interface Readings {
  version: string;
  isLogUp: boolean;
  load: NodeLoad;
  sources: SourceReport[];
  /** Absent on a node with no admin role, or when there is no recent one. */
  status: StatusView | undefined;
}

/** One scrape's gauges. They are made anew, so that what is unknown now is absent, and never a stale value or a 0. */
export function registryOf({ version, isLogUp, load, sources, status }: Readings): Registry {
  const registry = new Registry();
  const gauge = (name: string, help: string, reading: number | boolean | Series[]) => {
    const series: Series[] = Array.isArray(reading) ? reading : [[{}, Number(reading)]];
    if (!series[0]) return;
    const labelNames = Object.keys(series[0][0]);
    const metric = new Gauge({ name: `hookstream_${name}`, help, labelNames, registers: [registry] });
    for (const [labels, value] of series) metric.set(labels, value);
  };

  const { user, system } = process.cpuUsage();
  const cpu = { name: 'hookstream_process_cpu_seconds_total', help: 'CPU time used', registers: [registry] };
  new Counter(cpu).inc((user + system) / 1e6);
  gauge('process_resident_memory_bytes', 'Resident memory', process.memoryUsage.rss());
  gauge('build_info', "This node's version", [[{ version }, 1]]);
  gauge('log_up', 'Whether this node can read the log', isLogUp);
  gauge('pushing_back', 'Whether this node is slowing its intake', load.pushingBack.length > 0);
  const ratios = load.buffers.map(({ name, used, limit }): Series => [{ buffer: name }, used / limit]);
  gauge('buffer_usage_ratio', "How full each of this node's buffers is", ratios);
  const stuck = sources.filter((source) => source.stuck !== undefined).length;
  gauge('stuck_sources', 'Sources with a record that this node cannot forward now', stuck);
  if (!status) return registry;

  const { history } = status;
  gauge('history_behind_records', "Records that this node's history index has still to read", history.behind);
  gauge('history_over_cap', "Whether this node's history index has outgrown its cap", history.overCap);
  gauge('open_breakers', 'Cluster: endpoints that are down', status.openBreakers);
  if (history.state === 'ready') {
    gauge('backlog_deliveries', 'Cluster: deliveries that wait for a retry, their turn or their time', status.backlog);
    gauge('backlog_oldest_wait_seconds', 'Cluster: the longest wait in the backlog', status.oldestWaitMs / SECOND_MS);
    gauge('open_dead_letters', 'Cluster: dead letters neither replayed nor discarded', status.deadLetters);
  }
  if (!isLogUp || !status.log.reachable) return registry;

  const types = [...status.eventTypes, { name: ORDERED, paused: false, ...status.ordered }];
  const byType = (valueOf: (type: (typeof types)[number]) => number) =>
    types.map((type): Series => [{ event_type: type.name }, valueOf(type)]);
  const lags = byType(({ lag }) => lag);
  const ages = byType(({ oldestWaitMs }) => oldestWaitMs / SECOND_MS);
  const pauses = byType(({ paused }) => Number(paused));
  gauge('lag_messages', 'Cluster: messages not yet delivered, parked or dead-lettered', lags);
  gauge('lag_oldest_seconds', 'Cluster: the age of the oldest of those messages', ages);
  gauge('event_type_paused', 'Cluster: whether an event type is paused', pauses);
  const nodes = ROLES.map((role): Series => [
    { role },
    status.nodes.filter(({ roles }) => roles.includes(role)).length,
  ]);
  gauge('nodes', 'Cluster: nodes alive with each role', nodes);
  return registry;
}
