import {
  indexFaultOf,
  LogError,
  type Batch,
  type Log,
  type NewRecord,
  type Partition,
  type Position,
} from '@hookstream/log';
import { HOUR_MS, sleep } from '@hookstream/model';
import type { Broker } from './broker.js';
import type { Coordinator } from './coordinator.js';
import type { Process } from './time.js';

export const MAX_STRAY_MS = 3000;
const REDELIVER_MS = 250;

const nameOf = ({ topic, partition }: Partition) => `${topic}/${partition}`;

/** A process's view of the simulated cluster: every call takes time, and may fail in either direction. */
export function connect(name: string, process: Process, broker: Broker, groupOf: (topic: string) => Coordinator): Log {
  const { time } = process;

  function call<T>(work: () => T, write?: { topic: string; records: readonly NewRecord[] }) {
    return new Promise<T>((resolve, reject) => {
      if (!process.acts()) return;
      time.after(broker.latencyMs(), () => {
        const refusal = write && refusalOf(write.topic, write.records);
        if (refusal) process.after(broker.latencyMs(), () => reject(new LogError(refusal, `it is ${refusal}`)));
        else if (broker.fails(write?.topic)) {
          if (write) stray(write.topic, write.records);
          process.after(broker.latencyMs(), () => reject(new LogError('unavailable', 'a simulated failure')));
        } else {
          const result = work();
          process.after(broker.latencyMs(), () => resolve(result));
        }
      });
    });
  }

  /** Kafka 4 refuses a record from more than an hour ahead. */
  function refusalOf(topic: string, records: readonly NewRecord[]) {
    if (records.some(({ timeMs = process.now() }) => timeMs > time.now() + HOUR_MS)) return 'wrong_time';
    return [...broker.refusals].map((refuses) => refuses(topic, records)).find(Boolean);
  }

  /** A write that was reported as failed reaches some of its partitions all the same, perhaps after its own retry. */
  function stray(topic: string, records: readonly NewRecord[]) {
    if (broker.weather.down || broker.weather.leaderless) return;
    const reached = new Set([...new Set(records.map(({ partition }) => partition))].filter(() => time.chance(0.6)));
    const delayMs = time.chance(0.7) ? 0 : time.between(1, MAX_STRAY_MS);
    time.after(delayMs, () =>
      broker.write(
        topic,
        records.filter(({ partition }) => reached.has(partition)),
      ),
    );
  }

  function follow(onBatch: (batch: Batch) => void | Promise<void>) {
    const places = new Map<string, Position & { isNew?: boolean; isBusy?: boolean }>();
    const wake = () => {
      if (process.state === 'dead') return void broker.tails.delete(tail);
      for (const place of places.values()) {
        const isAtEnd = place.offset === broker.at(place).end && broker.findCut(place) === undefined;
        if (place.isBusy || (!place.isNew && isAtEnd)) continue;
        place.isBusy = true;
        process.after(broker.weather.down ? 500 : broker.latencyMs(), async () => {
          if (places.get(nameOf(place)) === place && !broker.fails()) {
            const cutAt = broker.findCut(place);
            const batch = { ...broker.read(place, cutAt ?? place.offset), cutAt };
            try {
              await onBatch(batch);
              Object.assign(place, { offset: batch.nextOffset, epoch: batch.nextEpoch, isNew: false });
            } catch (error) {
              if (indexFaultOf(error)) await sleep(process, REDELIVER_MS);
              else if (!(error instanceof LogError)) throw error;
            }
          }
          place.isBusy = false;
          wake();
        });
      }
    };
    const positionIn = (at: Partition) =>
      process.state === 'dead' || !places.has(nameOf(at))
        ? Infinity
        : (broker.findCut(places.get(nameOf(at))) ?? places.get(nameOf(at)).offset);
    const tail = { wake, positionIn };
    broker.tails.add(tail);
    return {
      add: (from) => (places.set(nameOf(from), { ...from, isNew: true }), wake()),
      remove: (at) => void places.delete(nameOf(at)),
      stop: async () => (places.clear(), void broker.tails.delete(tail)),
    };
  }

  return {
    description: 'a simulated log',
    identity: 'simulated',
    shared: true,
    ensureTopic: (spec) => call(() => broker.ensure(spec.name, spec.partitions)),
    append: (topic, records) => call(() => broker.write(topic, records), { topic, records }),
    consume: (options) => groupOf(options.topic).join(name, process, follow, options),
    read: (from) => call(() => broker.read(from, from.offset)),
    follow,
    describeTopic: (topic) => call(() => ({ partitions: broker.topics.get(topic).length })),
    committed: (_group, topic) => call(() => new Map(groupOf(topic).commits)),
    findCut: (at) => call(() => broker.findCut(at)),
    startOffset: () => call(() => 0),
    endOffset: (at) => call(() => broker.at(at).end),
    offsetAtTime: (at, timeMs) =>
      call(() => broker.at(at).records.find((record) => record.timeMs >= timeMs)?.offset ?? broker.at(at).end),
  } as Log;
}
