import { readHeartbeats } from '@hookstream/status';
import { LogError, Writer, type TopicSpec } from '@hookstream/log';
import { MINUTE_MS, shortHash, StartError, systemClock as clock, type Topics } from '@hookstream/model';
import { RegistryMigration } from '@hookstream/registry';
import { createLogger, keyFileOf, Lifecycle, markMigrated, type DataFolder } from '@hookstream/server';
import { RecordCopier, type TopicKind } from './record-copier.js';
import type { MigrateSettings } from './settings.js';
import {
  embeddedTopics,
  endOffsetsOf,
  keyringsOf,
  openBroker,
  openEmbedded,
  openFolder,
  topicsUnder,
  type Store,
} from './stores.js';
import { TopicCopier } from './topic-copier.js';

interface MigrationDeps {
  folder: DataFolder;
  from: Store;
  to: Store;
  registry: RegistryMigration;
  writer: Writer;
}

const CHOOSE_ANOTHER = 'Migrate to another HOOKSTREAM_TOPIC_PREFIX.';

/** Moves an embedded log onto a broker, or goes on from where an earlier run stopped. Resolves with a report. */
export async function migrate(settings: MigrateSettings): Promise<string> {
  const { brokers } = settings;
  if (!brokers) throw new StartError('KAFKA_BROKERS is not set. Name the brokers to migrate to, or use --brokers.');
  const logger = await createLogger('warn');
  const lifecycle = new Lifecycle(new AbortController().signal, logger);
  const own = <Part extends { close(): unknown }>(part: Part) => lifecycle.add('migration', part, () => part.close());
  try {
    const folder = own(openFolder(settings));
    const keyrings = keyringsOf(settings, folder);
    const embedded = own(openEmbedded(folder, logger));
    const from = { log: embedded, topics: await embeddedTopics(embedded, settings), keyring: keyrings.from };
    const log = own(await openBroker(settings, folder.nodeId, logger));
    const to = { log, topics: topicsUnder(settings.topicPrefix, settings), keyring: keyrings.to };
    const storeOf = (store: Store) => ({ ...store, topic: store.topics.registry, clock, logger });
    const registry = own(await RegistryMigration.open(storeOf(from), storeOf(to)));
    const writer = own(new Writer({ log, clock, logger, deadlineMs: MINUTE_MS }));
    const report = await move({ folder, from, to, registry, writer });
    const key = settings.keyring ? 'the same' : `the key in ${keyFileOf(folder)} as`;
    return `${report}\nStart the nodes with these brokers, and with ${key} HOOKSTREAM_MASTER_KEY.`;
  } catch (cause) {
    if (!(cause instanceof LogError)) throw cause;
    throw new StartError(`The migration stopped: ${cause.message}. Mend that, and run it again.`, { cause });
  } finally {
    await lifecycle.stop();
  }
}

async function move(deps: MigrationDeps): Promise<string> {
  const { folder, from, to, registry } = deps;
  const destination = `"${to.topics.prefix}" on ${to.log.description}`;
  const topics = await topicCopiers(deps);
  const registryEnd = await endOffsetsOf(from.log, from.topics.registry.name);
  const fingerprint = shortHash([registryEnd, ...topics.map(({ copy }) => copy.fingerprint).sort()].join(' '), 24);

  const { progress } = registry;
  if (!progress) await requireEmptyDestination(deps, destination);
  else if (progress.fingerprint !== fingerprint) {
    throw new StartError(`${folder.path} has been used since it was migrated to ${destination}. ${CHOOSE_ANOTHER}`);
  }
  if (progress?.stage !== 'done') for (const { copy, exactly } of topics) await copy.prepare(exactly);
  markMigrated(folder, destination);
  if (progress?.stage === 'done') return `${folder.path} is already migrated to ${destination}. Nothing was written.`;

  const counts: Record<string, number> = {};
  const add = (what: string, count: number) => (counts[what] = (counts[what] ?? 0) + count);
  if (progress?.stage !== 'undispatched') {
    await registry.record({ stage: 'settled', fingerprint });
    await registry.copy();
    add('subscriptions', registry.subscriptions);
    for (const { copy } of topics) {
      const count = await copy.copySettled();
      if (copy.kind === 'pending') add('waiting deliveries', count);
      if (copy.kind === 'dead letters') add('dead letters', count);
    }
    await registry.record({ stage: 'undispatched', fingerprint });
  }
  for (const { copy } of topics) {
    if (copy.kind === 'messages') add('messages not yet dispatched', await copy.copyUndispatched());
  }
  await registry.record({ stage: 'done', fingerprint });
  const lines = Object.entries(counts).map(([what, count]) => `  ${what}: ${count}`);
  return [`Migrated ${folder.path} to ${destination}.`, ...lines].join('\n');
}

/** Two sets of data cannot be joined: each has its own signing root, and its own order of messages. */
async function requireEmptyDestination({ to, registry }: MigrationDeps, destination: string): Promise<void> {
  if (registry.isDestinationUsed) {
    throw new StartError(`${destination} already holds another Hookstream's data. ${CHOOSE_ANOTHER}`);
  }
  await to.log.ensureTopic(to.topics.heartbeats);
  const nodes = await readHeartbeats(to.log, to.topics.heartbeats.name, clock.now());
  if (nodes.length === 0) return;
  throw new StartError(`Stop the nodes that run on ${destination} first: ${nodes.map(({ id }) => id).join(', ')}.`);
}

async function topicCopiers({ from, to, registry, writer }: MigrationDeps) {
  const shared = { from: from.log, to: to.log, writer, recordCopier: new RecordCopier(from.keyring, to.keyring) };
  const plan = async (kind: TopicKind, pick: (topics: Topics) => TopicSpec, exactly = false) => {
    const { name } = pick(from.topics);
    return {
      copy: new TopicCopier(shared, kind, { name, ends: await endOffsetsOf(from.log, name) }, pick(to.topics)),
      exactly,
    };
  };
  return Promise.all([
    plan('pending', ({ pending }) => pending, true),
    plan('messages', ({ ordered }) => ordered, true),
    plan('late', ({ late }) => late),
    plan('history', ({ journal }) => journal),
    plan('history', ({ resolutions }) => resolutions),
    ...registry.eventTypes.flatMap(({ name }) => [
      plan('messages', (topics) => topics.events(name)),
      plan('dead letters', (topics) => topics.deadLetters(name)),
    ]),
  ]);
}
