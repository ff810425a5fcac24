import type { KafkaAdmin, TopicSpec } from '@hookstream/log';
import { StartError, type Logger } from '@hookstream/model';
import type { ServerSettings } from '../settings/server-settings.js';
import { abbreviateList } from './permissions.js';
import { topicRisks, type Risk } from './topic-risks.js';
import { topicsOf } from './topics.js';

export type TopicRisk = Risk & { names: string[] };

/** What the doctor would say of those of these topics that exist. Topics that are wrong alike are named together. */
export async function risksOf(admin: KafkaAdmin, settings: ServerSettings, specs: TopicSpec[]): Promise<TopicRisk[]> {
  const { ordered, journal, resolutions } = topicsOf(settings);
  const layouts = await admin.layouts(specs.map(({ name }) => name));
  const present = [...layouts].flatMap(([name, layout]) => (layout ? name : []));
  if (present.length === 0) return [];
  const configs = await admin.configs(present);
  const found = new Map<string, TopicRisk>();
  for (const spec of specs) {
    const { name } = spec;
    const layout = layouts.get(name);
    if (!layout) continue;
    const risks = topicRisks({
      spec,
      layout,
      config: configs.get(name),
      // A single copy is worth a warning on a cluster of one broker too.
      brokers: layout.replicas === 1 ? Infinity : admin.brokerCount,
      sharesKeys: [ordered, journal, resolutions].some((topic) => topic.name === name),
    });
    for (const risk of risks) {
      const key = risk.finding + risk.cure + risk.mustSet;
      found.set(key, { ...risk, names: [...(found.get(key)?.names ?? []), name] });
    }
  }
  return [...found.values()];
}

export function refuseCertainLoss(risks: readonly TopicRisk[], { brokers = [] }: ServerSettings): void {
  const certain = risks.filter(({ mustSet }) => mustSet !== undefined);
  if (certain.length === 0) return;
  const findings = certain.map(({ names, finding }) => `on ${names.join(' and ')}, ${finding}`);
  const commands = (of: (name: string, setting?: string) => string) =>
    certain.flatMap(({ names, mustSet }) => names.map((name) => of(name, mustSet))).join('; ');
  const rpk = commands((name, setting) => `rpk topic alter-config ${name} --set ${setting}`);
  const kafka = commands(
    (name, setting) => `kafka-configs --bootstrap-server ${brokers[0]} --alter --topic ${name} --add-config ${setting}`,
  );
  // Whoever alters the topics should hear of all that is wrong with them.
  const others = risks
    .filter(({ level, mustSet }) => level === 'fail' && mustSet === undefined)
    .map(({ names, finding, cure }) => ` Also, on ${abbreviateList(names)}, ${finding}. ${cure}`);
  throw new StartError(
    `These topics would lose data: ${findings.join('; ')}. Run "${rpk}", or "${kafka}".${others.join('')}`,
  );
}

export function warnOfRisks(risks: readonly TopicRisk[], logger: Logger): void {
  for (const { names, finding, cure } of risks) logger.warn({ cure }, `On ${abbreviateList(names)}, ${finding}`);
}
