import { LogError, type KafkaAdmin, type KafkaLog } from '@hookstream/log';
import {
  abbreviateList,
  BUILT_IN_EVENT_TYPES,
  eventTypeTopics,
  groupPermissions,
  internalTopics,
  permissionsText,
  topicPermissions,
  topicRisks,
  topicsOf,
  type Risk,
} from '@hookstream/server/broker';
import type { ServerSettings } from '@hookstream/server/settings';
import { counted } from '../../terminal/table.js';
import { checkRegistry, type Usage } from './registry-checks.js';
import type { Report } from './report.js';

/** Stands for an event type that has not been sent yet, which only a prefixed ACL covers. */
const NEW_TYPE = 'any-new-type';

export async function checkCluster(log: KafkaLog, settings: ServerSettings, report: Report): Promise<void> {
  const brokers = await checkBrokers(log.admin, settings, report);
  const usage = await checkRegistry(log, settings, report);
  await checkPermissions(log.admin, settings, usage, report);
  if (settings.createTopics) await checkCreation(log.admin, settings, report);
  await checkTopics(log.admin, settings, { ...usage, brokers }, report);
}

async function checkBrokers(
  admin: KafkaAdmin,
  { replicationFactor = 0 }: ServerSettings,
  report: Report,
): Promise<number> {
  const brokers = await admin.brokers();
  for (const { address, problem } of brokers) {
    const cure = problem?.cure ?? 'Start it, or correct its advertised listeners or the network between';
    if (problem) report.add('fail', `The advertised address ${address} cannot be used (${problem.cause})`, `${cure}.`);
    else report.add('ok', `The advertised address ${address} answers`);
  }
  if (brokers.length === 1)
    report.add('warn', 'The cluster has one broker, so each record has one copy', 'Run three in production.');
  if (replicationFactor > brokers.length) {
    const finding = `KAFKA_REPLICATION_FACTOR is ${replicationFactor}, and the cluster has ${counted(brokers.length, 'broker')}`;
    report.add('fail', finding, 'Lower it, or start more brokers.');
  }
  return brokers.length;
}

async function checkPermissions(
  admin: KafkaAdmin,
  settings: ServerSettings,
  usage: Usage,
  report: Report,
): Promise<void> {
  const { createTopics, roles } = settings;
  const topics = topicsOf(settings);
  const types = [...usage.eventTypes, ...(createTopics ? [NEW_TYPE] : [])];
  const names = [...internalTopics(topics), ...eventTypeTopics(topics, types)].map(({ name }) => name);
  const missing = await admin.missing([
    ...topicPermissions(['READ', 'WRITE'], names),
    ...topicPermissions(['CREATE'], createTopics ? eventTypeTopics(topics, [NEW_TYPE]).map(({ name }) => name) : []),
    ...groupPermissions(topics, roles, types),
  ]);
  const orElse = missing.some(({ operation }) => operation === 'CREATE')
    ? ', or do without CREATE by setting KAFKA_CREATE_TOPICS=false'
    : '';
  if (missing.length === 0) report.add('ok', `The permissions under ${topics.prefix} are all there`);
  else
    report.add('fail', `The brokers deny ${permissionsText(missing)}`, `Grant what "hookstream acls" prints${orElse}.`);

  const unread = await admin.missing(topicPermissions(['READ'], usage.sourceTopics));
  const cure = `Grant what "hookstream acls --source-topic ${unread.map(({ name }) => name).join(',')}" prints.`;
  if (unread.length > 0) report.add('fail', `The brokers deny sources ${permissionsText(unread)}`, cure);
}

/** Has the brokers validate the topics that a start would make, and those of one more event type. */
async function checkCreation(admin: KafkaAdmin, settings: ServerSettings, report: Report): Promise<void> {
  const topics = topicsOf(settings);
  const leftOut = new Map<string, string>();
  try {
    for (const spec of [...internalTopics(topics), ...eventTypeTopics(topics, [NEW_TYPE])]) {
      if ((await admin.layouts([spec.name])).get(spec.name)) continue;
      for (const { setting, cause } of (await admin.tryCreating(spec)).leftOut) leftOut.set(setting, cause);
    }
  } catch (error) {
    if (!(error instanceof LogError && ['refused', 'denied'].includes(error.code))) throw error;
    // A permission that is missing has been reported already.
    if (error.code === 'refused') report.add('fail', `A node ${error.message}`, 'Have the brokers allow it.');
  }
  for (const [setting, cause] of leftOut)
    report.add('warn', `Topics will be made without ${setting}, which the brokers refuse: "${cause}"`);
}

async function checkTopics(
  admin: KafkaAdmin,
  settings: ServerSettings,
  usage: Usage & { brokers: number },
  report: Report,
): Promise<void> {
  const topics = topicsOf(settings);
  const specs = [...internalTopics(topics), ...eventTypeTopics(topics, [...BUILT_IN_EVENT_TYPES, ...usage.eventTypes])];
  const layouts = await admin.layouts(specs.map(({ name }) => name));
  const absent = specs.map(({ name }) => name).filter((name) => layouts.get(name) === null);
  if (absent.length > 0 && !settings.createTopics) {
    report.add(
      'fail',
      `KAFKA_CREATE_TOPICS is false, and there is no topic ${abbreviateList(absent)}`,
      'Make what "hookstream topics" prints for your event types.',
    );
  }
  const present = specs.map(({ name }) => name).filter((name) => layouts.get(name));
  if (present.length === 0) return;
  const configs = await admin.configs(present);
  const unseen = present.filter((name) => !configs.has(name));
  if (unseen.length > 0) {
    report.add(
      'warn',
      `Retention and compaction were not checked: the brokers deny DESCRIBE_CONFIGS on topic ${abbreviateList(unseen)}`,
      'Grant what "hookstream acls" prints.',
    );
  }
  const { ordered } = topics;
  const trial = new Map(present.includes(ordered.name) ? [[ordered.name, 2 * ordered.keep.retentionMs]] : []);
  for (const cause of (await admin.alter('retention.ms', trial, { validateOnly: true })).values()) {
    const finding = `The nodes can neither change the retention, nor raise it to keep unread messages: ${cause}`;
    report.add('warn', finding, 'Grant what "hookstream acls" prints.');
  }

  // Hundreds of topics that were made alike are wrong alike.
  const found = new Map<string, Risk & { names: string[] }>();
  const forMessages = { 'the idempotency window': settings.idempotencyWindowMs };
  for (const spec of specs) {
    const { name } = spec;
    const layout = layouts.get(name);
    if (!layout) continue;
    const holdsMessages = name === topics.ordered.name || name.startsWith(`${topics.prefix}events.`);
    const facts = {
      spec,
      layout,
      config: configs.get(name),
      brokers: usage.brokers,
      mustOutlast: holdsMessages ? forMessages : {},
    };
    for (const risk of topicRisks(facts)) {
      const key = risk.finding + risk.cure;
      found.set(key, { ...risk, names: [...(found.get(key)?.names ?? []), name] });
    }
  }
  for (const { level, finding, cure, names } of found.values())
    report.add(level, `${names.join(', ')}: ${finding}`, cure);
  if (found.size === 0 && unseen.length === 0)
    report.add('ok', `The settings of ${counted(present.length, 'topic')} lose no data`);
}
