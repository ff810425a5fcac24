import { EventEmitter } from 'node:events';
import { SECOND_MS, type Logger } from '@hookstream/model';
import type { Loss, Partition } from './types.js';
import { Brokers, QUICK_TIMEOUT_MS } from './connection/brokers.js';
import type { Address, ConnectionOptions } from './connection/connection-options.js';
import { CODE, errorOfCode } from './errors.js';
import { Denials } from './permissions.js';
import { FailureLogger } from './failure-logger.js';
import { metadataOf, type TopicAnswer } from './wire/metadata.js';

/** Added partitions, and a topic that was made again, are noticed within this. */
const REFRESH_EVERY_MS = 2 * SECOND_MS;

export interface TopicView {
  /** Absent on a broker that has no topic ids. */
  id: string | undefined;
  /** Rises each time that the topic turns out to be a new one with the old name. */
  incarnation: number;
  /** Empty until the topic has been seen. It keeps its last state while `errorCode` is set. */
  partitions: TopicAnswer['partitionMetadata'];
  errorCode: number;
  /** Answers in a row that said there is no such topic. */
  misses: number;
}

/** What is known of the cluster and its topics. Each topic stands alone: one that is deleted troubles no other. */
export class Cluster {
  readonly brokers: Brokers;
  readonly logger: Logger;
  readonly failures: FailureLogger;
  readonly denials = new Denials();
  /** `refreshed` follows each answer, `replaced` one from another cluster than the last, and `loss` a reader's finding. */
  readonly events = new EventEmitter<{ refreshed: []; replaced: []; loss: [Loss] }>().setMaxListeners(0);
  id = '';
  controllerId = -1;
  /** The most replicas that any topic in use has. */
  mostReplicas = 0;
  private readonly topics = new Map<string, TopicView>();
  private readonly stale = new Set<string>();
  private readonly timer: NodeJS.Timeout;
  private lastAsk: Promise<unknown> = Promise.resolve();
  private nextAsk: { topics: Set<string>; done: Promise<void> } | undefined;

  constructor(options: ConnectionOptions, seeds: Address[]) {
    this.brokers = new Brokers(options, seeds);
    this.logger = options.logger;
    this.failures = new FailureLogger(options.logger);
    this.timer = setInterval(() => {
      this.brokers.closeIdle();
      if (this.topics.size > 0) this.refreshSoon(this.topics.keys());
    }, REFRESH_EVERY_MS).unref();
  }

  /** What is known now. The topic is watched from here on. */
  view(topic: string): TopicView {
    let view = this.topics.get(topic);
    if (!view) {
      view = { id: undefined, incarnation: 0, partitions: [], errorCode: CODE.unknownTopic, misses: 0 };
      this.topics.set(topic, view);
      this.refreshSoon([topic]);
    }
    return view;
  }

  /** A topic that exists. It is looked up again when it was missing, or a request for it has failed. */
  async topic(topic: string): Promise<TopicView> {
    const view = this.view(topic);
    if (view.errorCode !== 0 || this.stale.has(topic)) await this.refresh([topic]);
    if (view.errorCode !== 0) throw errorOfCode(view.errorCode);
    return view;
  }

  leaderOf({ topic, partition }: Partition): Address {
    const state = this.view(topic).partitions[partition];
    const leader = this.brokers.addressOf(state?.leader);
    if (leader) return leader;
    throw state ? new Error(`partition ${partition} has no leader`) : errorOfCode(CODE.unknownTopic);
  }

  /** Absent on a broker that has none. */
  leaderEpochOf({ topic, partition }: Partition): number | undefined {
    const epoch = this.view(topic).partitions[partition]?.leaderEpoch ?? -1;
    return epoch < 0 ? undefined : epoch;
  }

  /** Takes the latest leader that any broker knows of, even if a later one was heard of before, as in a restored cluster. */
  async askEveryBroker({ topic, partition }: Partition): Promise<void> {
    const { control, listed } = this.brokers;
    const answers = await Promise.all(listed.map((one) => control.send(one, metadataOf([topic]), QUICK_TIMEOUT_MS)));
    const [latest] = answers
      .flatMap(({ topicMetadata }) => topicMetadata[0]?.partitionMetadata ?? [])
      .filter(({ partitionId }) => partitionId === partition)
      .sort((one, other) => (other.leaderEpoch ?? -1) - (one.leaderEpoch ?? -1));
    const { partitions } = this.view(topic);
    if (latest && partitions[partition]) partitions[partition] = latest;
  }

  doubt(topic: string): void {
    this.stale.add(topic);
  }

  /** Stops watching a topic that has never been seen. Callers can name any number of those. */
  forgetUnseen(topic: string): void {
    if (this.topics.get(topic)?.partitions.length !== 0) return;
    this.topics.delete(topic);
    this.stale.delete(topic);
  }

  /** The controller has let the topic be made, so it really was not there. */
  confirmMissing(topic: string): void {
    const view = this.view(topic);
    if (view.misses > 0) view.misses++;
  }

  /** Resolves with an answer that was asked for after this call. Calls that come meanwhile share one request. */
  refresh(topics: Iterable<string>): Promise<void> {
    if (!this.nextAsk) {
      const wanted = new Set<string>();
      const done = this.lastAsk.then(() => {
        this.nextAsk = undefined;
        return this.ask([...wanted]);
      });
      this.nextAsk = { topics: wanted, done };
      this.lastAsk = done.then(
        () => this.failures.over(this),
        (error: unknown) => this.failures.note(this, {}, 'Cannot reach Kafka', error),
      );
    }
    for (const topic of topics) this.nextAsk.topics.add(topic);
    return this.nextAsk.done;
  }

  /** A failure is logged by `refresh` itself. */
  refreshSoon(topics: Iterable<string>): void {
    void this.refresh(topics);
  }

  close(): void {
    clearInterval(this.timer);
    this.brokers.close();
  }

  private async ask(topics: string[]): Promise<void> {
    const answer = await this.brokers.askAny(metadataOf(topics));
    if (answer.brokers.length === 0) throw new Error('the cluster lists no broker yet');
    const id = answer.clusterId ?? '';
    if (this.id !== '' && id !== '' && id !== this.id) this.events.emit('replaced');
    this.id = id;
    this.controllerId = answer.controllerId;
    this.brokers.update(answer.brokers);
    for (const topic of answer.topicMetadata) this.update(topic);
    this.events.emit('refreshed');
  }

  private update({ topic, topicErrorCode, id, partitionMetadata }: TopicAnswer): void {
    const view = this.topics.get(topic);
    if (!view) return;
    this.stale.delete(topic);
    view.errorCode = topicErrorCode;
    if (topicErrorCode === CODE.unknownTopic) view.misses++;
    if (topicErrorCode !== 0) return;

    // With no id to go by, one miss is not enough: it may come from a broker that lags.
    const replaced = view.partitions.length > 0 && (id && view.id ? id !== view.id : view.misses > 1);
    if (replaced) view.incarnation++;
    const partitions = replaced ? [] : view.partitions;
    for (const state of partitionMetadata) {
      // With no id, lower epochs may be those of a topic that was made again.
      const knownEpoch = (id && partitions[state.partitionId]?.leaderEpoch) || -1;
      if ((state.leaderEpoch ?? Infinity) >= knownEpoch || state.leader < 0) partitions[state.partitionId] = state;
      this.mostReplicas = Math.max(this.mostReplicas, state.replicas.length);
    }
    Object.assign(view, { id: id ?? (replaced ? undefined : view.id), partitions, misses: 0 });
  }
}
