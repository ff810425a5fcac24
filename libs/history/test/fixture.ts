import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import { MessageChannel } from 'node:worker_threads';
import { onTestFinished } from 'vitest';
import { openSqliteLog } from '@hookstream/log';
import {
  DAY_MS,
  decodePending,
  encodeEvent,
  MIB,
  Problems,
  silentLogger,
  subscriptionSchema,
  systemClock,
  topicsFor,
} from '@hookstream/model';
import { generateMasterKey, Keyring, Registry } from '@hookstream/registry';
import { tempDir } from '@hookstream/testkit';
import { History } from '../src/index.js';
import { serveIndex } from '../src/indexer/thread-main.js';
import { deadLetter, deliveryOf, journal, message, outcome, routed } from './entries.js';

/** The index behind a real port, but in this thread, where it needs no build and can be made to die. */
function threadInProcess() {
  const { port1, port2 } = new MessageChannel();
  serveIndex(port2);
  const thread = Object.assign(new EventEmitter(), {
    postMessage: (value, transfer) => port1.postMessage(value, transfer),
    terminate: async () => port1.close(),
  });
  port1.on('message', (value) => thread.emit('message', value)).on('close', () => thread.emit('exit'));
  return thread;
}

/**
 * History on the embedded log, with no worker: a test writes what one would, and reads what one would be given.
 * `startOthers` adds to each node what builds on its history.
 */
export async function startCluster(startOthers = () => ({})) {
  const log = openSqliteLog({ file: join(tempDir(), 'log.db'), logger: silentLogger });
  const topics = topicsFor({ prefix: 'hookstream.', idempotencyWindowMs: DAY_MS });
  const common = { log, topics, keyring: new Keyring(generateMasterKey()), clock: systemClock, logger: silentLogger };
  const registry = await Registry.open({ ...common, maxEventTypes: 10 });
  const events = registry.eventTypes.topicOf(await registry.eventTypes.ensure('order.created', 1));
  const stops = [];
  onTestFinished(async () => {
    for (const stop of stops) await stop();
    await registry.close();
    await log.close();
  });
  const append = (topic, records) =>
    log.append(
      topic.name,
      records.map((record) => ({ partition: 0, ...record })),
    );
  const base = Date.now() - 10_000;

  return {
    log,
    registry,
    topics,
    events,
    append,
    message: (number, fields = {}) => message(number, { acceptedAt: base + number, ...fields }),

    /** An admin node, with an empty index. */
    async node(overrides = {}, registryOptions = {}) {
      const own = await Registry.open({ ...common, maxEventTypes: 10, ...registryOptions });
      const threads = [];
      const startThread = () => threads[threads.push(threadInProcess()) - 1];
      const limits = { file: join(tempDir(), 'history.db'), retentionMs: DAY_MS, maxBytes: 100 * MIB };
      const problems = new Problems(common);
      const options = { ...common, ...limits, problems, registry: own, startThread, ...overrides };
      const history = new History(options);
      const others = startOthers({ ...options, history, index: history.index, store: history.store });
      let stopped;
      const stop = () =>
        (stopped ??= Promise.resolve(others.stop?.())
          .then(() => history.stop())
          .then(() => own.close()));
      stops.push(stop);
      const { messages, deliveries, deadLetters } = history;
      return { ...others, history, messages, deliveries, deadLetters, threads, problems, stop };
    },

    subscribe(id, fields = {}) {
      const settings = { url: `http://u:p@${id}.test/`, secret: generateMasterKey(), createdAt: 0, updatedAt: 0 };
      return registry.subscriptions.update(id, () =>
        subscriptionSchema.parse({ ...settings, id, status: 'active', ...fields }),
      );
    },

    /** Accepts and delivers messages, or fails to. Each payload is its message's id. */
    async deliver(messages, { shift = 0, end = 'delivered' } = {}) {
      const offsets = await append(
        events,
        messages.map((one) => encodeEvent(one, Buffer.from(one.id))),
      );
      const entries = messages.flatMap((one, place) => {
        const stored = { topic: events.name, partition: 0, offset: offsets[place] + shift };
        return [routed(deliveryOf(one), one.url, stored), outcome(deliveryOf(one), end)];
      });
      await append(topics.journal, [journal(...entries)]);
    },

    async kill(deliveries, fields = {}) {
      const letters = deliveries.map((one) => deadLetter(one, fields, Buffer.from(one.message.id)));
      await append(topics.deadLetters('order.created'), letters);
      return letters.map(({ key }) => key);
    },

    async pending() {
      const partitions = Array.from({ length: topics.pending.partitions }, (_, partition) => partition);
      const reads = partitions.map((partition) =>
        log.read({ topic: topics.pending.name, partition, offset: 0 }, 64 * MIB),
      );
      return (await Promise.all(reads)).flatMap(({ records }) => records.map(decodePending));
    },
  };
}
