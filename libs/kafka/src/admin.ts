import { messageOf } from '@hookstream/model';
import type { TopicSpec } from './types.js';
import type { Cluster } from './cluster.js';
import { nameOf } from './connection/connection-options.js';
import { CODE, errorOfCode, toLogError } from './errors.js';
import { DENIED_RETRY_MS, type Permission } from './permissions.js';
import { isAllowed } from './permission-checks.js';
import { HandshakeError } from './connection/handshake-error.js';
import { createTopic, refusalText, type Creation, type TopicPolicy } from './topics/topic-creation.js';
import { alterConfigs } from './wire/alter-configs.js';
import { unchecked } from './wire/exchange.js';
import { metadataOf } from './wire/metadata.js';
import { describeConfigs } from './wire/requests.js';

const TOPIC_RESOURCE = 2;
/** Probes share their connections with heartbeats. */
const PROBES_AT_ONCE = 16;

export interface TopicLayout {
  partitions: number;
  /** Of the partition that has fewest. */
  replicas: number;
}

export interface BrokerState {
  address: string;
  problem?: { cause: string; cure: string | undefined };
}

/** Questions about a cluster that only Kafka has answers to. Only `alter` changes anything. */
export class KafkaAdmin {
  private recheck: { at: number; denied: Promise<Permission[]> } | undefined;

  constructor(
    private readonly cluster: Cluster,
    private readonly policy: TopicPolicy,
  ) {}

  get brokerCount(): number {
    return this.cluster.brokers.listed.length;
  }

  /** Connects and logs in to each broker, at the address that it advertises. */
  brokers(): Promise<BrokerState[]> {
    const { control, listed } = this.cluster.brokers;
    const states = listed.map(async (broker): Promise<BrokerState> => {
      const address = nameOf(broker);
      try {
        await control.reach(broker);
        return { address };
      } catch (error) {
        return {
          address,
          problem: { cause: messageOf(error), cure: error instanceof HandshakeError ? error.cure : undefined },
        };
      }
    });
    return Promise.all(states);
  }

  /** Those of the permissions that this client lacks. It can tell of READ, WRITE and CREATE. */
  async missing(wanted: readonly Permission[]): Promise<Permission[]> {
    const missing: Permission[] = [];
    for (let start = 0; start < wanted.length; start += PROBES_AT_ONCE) {
      const some = wanted.slice(start, start + PROBES_AT_ONCE);
      const allowed = await asking('check permissions', Promise.all(some.map((one) => isAllowed(this.cluster, one))));
      some.forEach((one, index) => (allowed[index] ? this.cluster.denials.granted(one) : missing.push(one)));
    }
    return missing;
  }

  /** The permissions under a prefix that requests have lacked, and that have not been granted since. */
  stillDenied(prefix: string): Promise<Permission[]> {
    const denied = this.cluster.denials.under(prefix);
    if (denied.length === 0) return Promise.resolve(denied);
    const now = performance.now();
    if (!this.recheck || now - this.recheck.at > DENIED_RETRY_MS)
      this.recheck = { at: now, denied: this.missing(denied) };
    return this.recheck.denied;
  }

  /** `null` stands for a topic that does not exist. One that this client may not see is left out. */
  async layouts(topics: string[]): Promise<Map<string, TopicLayout | null>> {
    const answer = await asking('describe topics', this.cluster.brokers.askAny(metadataOf(topics)));
    const layouts = new Map<string, TopicLayout | null>();
    for (const { topic, topicErrorCode, partitionMetadata: all } of answer.topicMetadata) {
      if (topicErrorCode === CODE.topicDenied) continue;
      const replicas = Math.min(...all.map((partition) => partition.replicas.length));
      layouts.set(topic, all.length === 0 ? null : { partitions: all.length, replicas });
    }
    return layouts;
  }

  /** What would come of making a topic. Redpanda checks its limits on partitions only when it really makes one. */
  tryCreating(spec: TopicSpec): Promise<Creation> {
    return asking(`make topic ${spec.name}`, createTopic(this.cluster, spec, this.policy, true));
  }

  /** A topic on which DESCRIBE_CONFIGS is denied is left out. */
  async configs(topics: string[], configNames?: string[]): Promise<Map<string, Record<string, string | undefined>>> {
    const call = describeConfigs({ resources: topics.map((name) => ({ type: TOPIC_RESOURCE, name, configNames })) });
    const { resources } = await asking('read the settings of topics', this.cluster.brokers.askAny(unchecked(call)));
    const configs = new Map<string, Record<string, string | undefined>>();
    for (const { resourceName, errorCode, configEntries } of resources) {
      if (errorCode === CODE.topicDenied) continue;
      if (errorCode !== 0) throw toLogError(errorOfCode(errorCode), `read the settings of topic ${resourceName}`);
      const entries = configEntries.map(
        ({ configName, configValue }) => [configName, configValue ?? undefined] as const,
      );
      configs.set(resourceName, Object.fromEntries(entries));
    }
    return configs;
  }

  /** Sets one setting of some topics, and leaves the rest. Resolves with the cause for each topic that was not changed. */
  async alter(
    setting: string,
    values: ReadonlyMap<string, number>,
    { validateOnly = false } = {},
  ): Promise<Map<string, string>> {
    if (values.size === 0) return new Map();
    const answers = await asking(
      `set ${setting}`,
      this.cluster.brokers.askAny(alterConfigs(setting, values, validateOnly)),
    );
    const refused = answers.filter(({ errorCode }) => errorCode !== 0);
    return new Map(
      refused.map(({ topic, errorCode, errorMessage }) => [
        topic,
        errorCode === CODE.topicDenied
          ? 'the brokers deny ALTER_CONFIGS'
          : refusalText(errorOfCode(errorCode, errorMessage)),
      ]),
    );
  }
}

function asking<T>(action: string, work: Promise<T>): Promise<T> {
  return work.catch((error: unknown) => Promise.reject(toLogError(error, action)));
}
