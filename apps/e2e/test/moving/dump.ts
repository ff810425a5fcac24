import { until } from '@hookstream/testkit';
import { Kafka, logLevel } from 'kafkajs';
import { connectTo } from '../../src/topics.js';

const TOPIC = 2;
const SETTINGS = ['cleanup.policy', 'retention.ms', 'delete.retention.ms', 'max.message.bytes'];

async function withBroker(brokers, use) {
  const admin = new Kafka({ brokers: brokers.split(','), logLevel: logLevel.NOTHING, retry: { retries: 10 } }).admin();
  const [log] = await Promise.all([connectTo(brokers), admin.connect()]);
  return use(admin, log).finally(() => Promise.all([admin.disconnect(), log.close()]));
}

/** Every topic under a prefix, with its settings, its records and its group's commits, as JSON can hold them. */
export function dumpTopics(brokers, prefix) {
  return withBroker(brokers, async (admin, log) => {
    const names = (await admin.listTopics()).filter((name) => name.startsWith(prefix)).sort();
    const dumps = names.map(async (topic) => {
      const resources = [{ type: TOPIC, name: topic, configNames: SETTINGS }];
      const { configEntries } = (await admin.describeConfigs({ resources, includeSynonyms: false })).resources[0];
      const commits = await log.committed(topic, topic);
      const { length } = (await admin.fetchTopicMetadata({ topics: [topic] })).topics[0].partitions;
      const partitions = Array.from({ length }, async (_, partition) => ({
        committed: commits.get(partition),
        records: await recordsOf(log, { topic, partition }),
      }));
      return {
        name: topic.slice(prefix.length),
        settings: Object.fromEntries(configEntries.map((entry) => [entry.configName, entry.configValue])),
        partitions: await Promise.all(partitions),
      };
    });
    return Promise.all(dumps);
  });
}

async function recordsOf(log, at) {
  const records = [];
  for (let offset = 0, end = await log.endOffset(at); offset < end;) {
    const batch = await log.read({ ...at, offset });
    records.push(...batch.records);
    offset = batch.nextOffset;
  }
  return records.map(({ offset, timeMs, key, value, headers }) => ({
    offset,
    timeMs,
    key: key?.toString() ?? null,
    valueBase64: value?.toString('base64') ?? null,
    headers: Object.fromEntries(Object.entries(headers).map(([name, bytes]) => [name, bytes.toString()])),
  }));
}

/** Writes a dump to a broker, and translates its commits. Resolves with how far each record's offset has moved. */
export function loadTopics(dump, brokers, prefix, settings = {}) {
  return withBroker(brokers, async (admin, log) => {
    const topics = dump.map((topic) => ({
      topic: prefix + topic.name,
      numPartitions: topic.partitions.length,
      configEntries: Object.entries({ ...topic.settings, ...settings }).map(([name, value]) => ({ name, value })),
    }));
    await admin.createTopics({ topics, waitForLeaders: false, timeout: 30_000 });
    const shifts = dump.map(async ({ name, partitions }) => {
      const topic = prefix + name;
      const loaded = partitions.map(async ({ records, committed }, partition) => {
        await until(async () => (await log.endOffset({ topic, partition })) === 0, `${topic} to be made`);
        const copies = records.map(({ valueBase64, ...record }) => {
          return { ...record, partition, value: valueBase64 === null ? null : Buffer.from(valueBase64, 'base64') };
        });
        const offsets = await log.append(topic, copies);
        const commit = committed && records.filter(({ offset }) => offset < committed).length;
        return { commit, shifts: offsets.map((offset, index) => offset - records[index].offset) };
      });
      const results = await Promise.all(loaded);
      await commit(log, topic, results);
      return results.flatMap((result) => result.shifts);
    });
    return (await Promise.all(shifts)).flat();
  });
}

async function commit(log, topic, partitions) {
  const count = partitions.filter((partition) => partition.commit).length;
  if (count === 0) return;
  const member = log.consume({
    group: topic,
    topic,
    open(claim) {
      const offset = partitions[claim.partition].commit;
      if (offset) claim.commit(offset);
      return { onRecords() {}, async release() {}, abandon() {} };
    },
  });
  await until(async () => (await log.committed(topic, topic)).size === count, `the commits of ${topic}`);
  await member.stop();
}
