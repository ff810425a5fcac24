import type { KafkaLog } from '@hookstream/log';
import { silentLogger } from '@hookstream/model';
import {
  generateMasterKey,
  inspectRegistry,
  Keyring,
  PARTITION_COUNTS,
  partitionCountsSchema,
} from '@hookstream/registry';
import {
  LOST_REGISTRY_CURE,
  lostRegistryText,
  topicsOf,
  unusedPartitionSettings,
  writtenSiblings,
} from '@hookstream/server/broker';
import type { ServerSettings } from '@hookstream/server/settings';
import { z } from 'zod';
import { checkKeys } from './key-checks.js';
import type { Report } from './report.js';

/** What the registry says that the cluster is used for. */
export interface Usage {
  eventTypes: string[];
  sourceTopics: string[];
}

/** Reads the registry, if there is one, and so tries the master key and the settings that the first start fixed. */
export async function checkRegistry(log: KafkaLog, settings: ServerSettings, report: Report): Promise<Usage> {
  const topics = topicsOf(settings);
  const { name } = topics.registry;
  const siblings = await writtenSiblings(log, log.admin, topics);
  const layout = (await log.admin.layouts([name])).get(name);
  const [denied] = await log.admin.missing([{ operation: 'READ', resource: 'topic', name }]);
  // Event types are not sealed, so any key will do to list them.
  const keyring = settings.keyring ?? new Keyring(generateMasterKey());
  const contents = layout && !denied ? await inspectRegistry(log, name, keyring, silentLogger) : undefined;

  if (!denied && !contents?.isInUse && siblings.length > 0)
    report.add(settings.newRegistry ? 'warn' : 'fail', lostRegistryText(topics, siblings), LOST_REGISTRY_CURE);

  if (settings.keyring && denied) report.add('warn', 'The master key was not tried', `Grant READ on topic ${name}.`);
  else if (settings.keyring) await checkKeys({ log, topics, keyring, contents }, report);

  const all = <T>(kind: string, schema: z.ZodType<T>) =>
    (contents?.valuesOf(kind) ?? []).flatMap((value) => schema.safeParse(value).data ?? []);
  for (const counts of all(PARTITION_COUNTS, partitionCountsSchema)) {
    for (const { finding } of unusedPartitionSettings(settings, (which) => counts[which]))
      report.add('warn', finding, 'Remove the setting: it counts only when an installation is first made.');
  }

  return {
    eventTypes: all('event-type', z.object({ name: z.string() })).map((type) => type.name),
    sourceTopics: [
      ...new Set(all('source', z.object({ topics: z.array(z.string()) })).flatMap(({ topics }) => topics)),
    ],
  };
}
