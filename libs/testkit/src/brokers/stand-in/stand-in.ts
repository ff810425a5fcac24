import { openKafkaLog } from '@hookstream/log';
import { silentLogger } from '@hookstream/model';
import { API, BrokerProxy, type Interception, type TestContext } from '../proxy.js';
import { testBrokers } from '../shared-broker.js';
import { FetchRules } from './fetches.js';
import { parseRequest } from './frames.js';
import { GroupRules } from './groups.js';
import { TopicRules, type ClusterRules } from './topics.js';
import { offerKnownVersions, requireKnownVersion } from './versions.js';

const DEFAULTS: ClusterRules = {
  brokers: 1,
  minReplicas: 1,
  maxPartitions: Infinity,
  tieredStorage: false,
  writeCaching: false,
  forbidden: [],
};

/**
 * A stand-in for Redpanda: a proxy before the shared broker that offers only Redpanda's versions of the requests, and
 * applies its rules where they differ from Kafka's. They were read in its source, so it proves no more than that reading.
 */
export class StandIn {
  readonly proxy: BrokerProxy;
  readonly fetches = new FetchRules();
  readonly topics: TopicRules;
  private readonly groups = new GroupRules();

  /** A test may change `rules` while it runs. */
  constructor(
    readonly rules: ClusterRules,
    brokers?: string[],
  ) {
    this.proxy = new BrokerProxy((frame) => this.intercept(frame), brokers);
    this.topics = new TopicRules(rules);
  }

  get brokers(): string[] {
    return this.proxy.brokers;
  }

  /** Leaves every compacted topic as it would be once its tombstones have expired with nothing written after them. */
  async passQuietDay(): Promise<void> {
    const options = { brokers: testBrokers() ?? [], clientId: 'stand-in', nodeId: 'stand-in', logger: silentLogger };
    const log = await openKafkaLog(options);
    const topics = [...this.topics.made].filter(([, { config }]) => config['cleanup.policy'] === 'compact');
    await Promise.all(topics.map(([name]) => this.fetches.compact(log, name))).finally(() => log.close());
  }

  private intercept(frame: Buffer): Interception | undefined {
    const request = parseRequest(frame);
    requireKnownVersion(request);
    switch (request.api) {
      case API.versions:
        return offerKnownVersions(request);
      case API.fetch:
        return this.fetches.intercept(request);
      case API.metadata:
        return this.topics.describeCluster(request);
      case API.createTopics:
        return this.topics.create(request);
      case API.createPartitions:
        return this.topics.grow(request);
      case API.describeConfigs:
        return this.topics.describe(request);
      case API.join:
      case API.sync:
      case API.heartbeat:
        return this.groups.intercept(request);
      default:
        return undefined;
    }
  }
}

export async function startStandIn(
  test: TestContext,
  rules: Partial<ClusterRules> = {},
  brokers?: string[],
): Promise<StandIn> {
  const standIn = new StandIn({ ...DEFAULTS, ...rules }, brokers);
  await standIn.proxy.listen(test);
  return standIn;
}
