import { Writer, type Log, type NewRecord, type TopicSpec } from '@hookstream/log';
import {
  encodeEvent,
  hasSecretUrl,
  HookstreamError,
  idSource,
  isAnothersType,
  originOf,
  partitionOf,
  partUrl,
  MIB,
  SECOND_MS,
  Shares,
  webhookIdOf,
  within,
  type Clock,
  type EventType,
  type Logger,
  type Message,
  type MessageSecrets,
} from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import type { MessageValidator } from './message-validator.js';
import type { NewMessage } from './new-message.js';

const WRITE_DEADLINE_MS = 5 * SECOND_MS;
/** For making topics and then writing. It leaves time to check a key within the 10 s that a caller is promised. */
const FIRST_USE_DEADLINE_MS = 7.5 * SECOND_MS;
const TYPES_AT_ONCE = 20;
/** About what a record's key and header add to its payload. */
const ENVELOPE_BYTES = 512;

/** Its ordering key decides its partition, and not its id. */
const spreadsId = ({ id, orderingKey }: NewMessage) => id !== undefined && orderingKey !== undefined;

export interface IntakeOptions {
  log: Pick<Log, 'append' | 'ensureTopic'>;
  registry: Pick<Registry, 'eventTypes' | 'topics' | 'keyring' | 'signingSecretFor' | 'deletions'>;
  clock: Clock;
  logger: Logger;
  validator?: Pick<MessageValidator, 'checkAll'> | undefined;
  /** Told of each message that the log has acknowledged. */
  onAccepted?: (message: Message) => void;
  /** Told how many valid messages the log did not take. */
  onRefused?: (count: number) => void;
}

/** The one way into the event topics. It checks nothing but the number of event types, and what `validator` does. */
export class Intake {
  /** Its `bytes` and `maxBytes` tell how near this node is to pushing back. */
  readonly writer: Writer;
  private readonly shares: Shares;
  private readonly nextId: () => string;
  private readonly topics = new WeakMap<EventType, TopicSpec>();

  constructor(private readonly options: IntakeOptions) {
    const { log, clock, logger } = options;
    this.writer = new Writer({ log, clock, logger, deadlineMs: WRITE_DEADLINE_MS });
    this.shares = new Shares(this.writer.maxBytes);
    this.nextId = idSource(clock);
  }

  /**
   * Resolves with the messages' ids once the log has acknowledged them all. Otherwise it rejects within 8 s, with
   * `LIMIT_REACHED` or a `LogError` or `UNAVAILABLE`; after the last two, any of the messages may have been stored.
   * Validation comes first, with a time and refusals of its own, which in a batch name the message. `sender` is
   * the tenant whose key sent them, and whose limit a new event type counts against.
   */
  accept(messages: readonly NewMessage[], isBatch = false, sender?: string): Promise<string[]> {
    const validated = this.options.validator?.checkAll(messages, isBatch, sender);
    return validated ? validated.then(() => this.store(messages, sender)) : this.store(messages, sender);
  }

  /** Keeps one holder, a tenant or a source, from filling the writer's buffer. The operator is none, and pays nothing. */
  withinShare<T>(holder: string | undefined, messages: readonly NewMessage[], accept: () => Promise<T>): Promise<T> {
    if (holder === undefined) return accept();
    const bytes = messages.reduce((sum, { payload }) => sum + payload.length + ENVELOPE_BYTES, 0);
    const refusal = () => {
      const share = `its share of ${this.shares.limit / MIB} MiB`;
      return new HookstreamError('UNAVAILABLE', `This sender has ${share} of messages waiting for the log; try again`);
    };
    return this.shares.hold(holder, bytes, refusal, accept);
  }

  close(): void {
    this.writer.close();
  }

  private async store(messages: readonly NewMessage[], sender: string | undefined): Promise<string[]> {
    const { registry, onRefused } = this.options;
    const isKnown = messages.every((message) => {
      const type = registry.eventTypes.get(message.eventType);
      if (type === undefined || isAnothersType(type, sender)) return false;
      return !spreadsId(message) || registry.eventTypes.isSpread(type);
    });
    try {
      return await (isKnown ? this.write(messages) : this.writeAtFirstUse(messages, sender));
    } catch (error) {
      const isCallersFault = error instanceof HookstreamError && error.code !== 'UNAVAILABLE';
      if (!isCallersFault) onRefused?.(messages.length);
      throw error;
    }
  }

  private writeAtFirstUse(messages: readonly NewMessage[], sender: string | undefined): Promise<string[]> {
    const { registry, clock } = this.options;
    const names = [...new Set(messages.map(({ eventType }) => eventType))];
    const spreading = new Set(messages.filter(spreadsId).map(({ eventType }) => eventType));
    const prepare = async (name: string) => {
      const type = await registry.eventTypes.ensure(name, undefined, sender);
      if (spreading.has(name)) await registry.eventTypes.spread(type);
    };
    let isLate = false;
    const work = async () => {
      while (names.length > 0 && !isLate) await Promise.all(names.splice(0, TYPES_AT_ONCE).map(prepare));
      return isLate ? [] : this.write(messages);
    };
    return within(clock, FIRST_USE_DEADLINE_MS, work(), () => {
      isLate = true;
      throw new HookstreamError('UNAVAILABLE', 'The log has not yet made the topic of a new event type; try again');
    });
  }

  private async write(messages: readonly NewMessage[]): Promise<string[]> {
    const { registry, clock, onAccepted } = this.options;
    registry.eventTypes.requireOpen(messages);
    const now = clock.now();
    const byTopic = new Map<TopicSpec, NewRecord[]>();
    const accepted = messages.map((draft) => {
      const message = this.envelope(draft, now);
      const topic = message.orderingKey === undefined ? this.topicOf(message.eventType) : registry.topics.ordered;
      const { key, value, headers } = encodeEvent(message, draft.payload);
      const record = { partition: partitionOf(key, topic.partitions), key, value, headers };
      if (!byTopic.get(topic)?.push(record)) byTopic.set(topic, [record]);
      return message;
    });
    await Promise.all(Array.from(byTopic, ([topic, records]) => this.writer.write(topic, records)));
    registry.eventTypes.requireOpen(messages);
    if (onAccepted) for (const message of accepted) onAccepted(message);
    return accepted.map(({ id }) => id);
  }

  private envelope(draft: NewMessage, now: number): Message {
    const { id, eventType, tenant, orderingKey, deliverAt } = draft;
    const { url, userInfo, path } = this.urlPartsOf(draft) ?? {};
    const recordId = this.nextId();
    // An id that was used before its tenant, its type or the source that scopes it was deleted is a new one now.
    const source = draft.idEndsWithSource && draft.idScope ? draft.source : undefined;
    const deletedAt = this.options.registry.deletions.latestOf(tenant, eventType, source);
    const scope = deletedAt === 0 ? draft.idScope : `${draft.idScope ?? ''}\n${deletedAt}`;
    return {
      recordId,
      id: id ?? recordId,
      webhookId: id === undefined ? recordId : webhookIdOf(id, tenant, eventType, scope),
      eventType,
      tenant,
      source: draft.source,
      upstream: draft.upstream,
      // Even if this node's clock is behind, or the message would be cancelled with the deleted tenant's.
      acceptedAt: Math.max(now, deletedAt + 1),
      url,
      secretUrl: path === undefined ? undefined : true,
      sealed: this.seal(userInfo, path, draft.headers),
      method: draft.method,
      contentType: draft.contentType,
      orderingKey,
      deliverAt: deliverAt !== undefined && deliverAt > now ? deliverAt : undefined,
      tags: draft.tags,
      traceparent: draft.traceparent,
      tracestate: draft.tracestate,
    };
  }

  private urlPartsOf({ url, secretUrl }: NewMessage) {
    if (url === undefined) return undefined;
    const { registry } = this.options;
    const isSecret = secretUrl ?? hasSecretUrl({ url });
    return partUrl(url, isSecret ? registry.signingSecretFor(originOf(url)) : undefined);
  }

  private seal(userInfo: string | undefined, path: string | undefined, headers: NewMessage['headers']) {
    if (userInfo === undefined && path === undefined && headers === undefined) return undefined;
    return this.options.registry.keyring.seal(JSON.stringify({ userInfo, path, headers } satisfies MessageSecrets));
  }

  /** A topic's name may cost a hash, so it is worked out once for each version of the type. */
  private topicOf(name: string): TopicSpec {
    const { eventTypes } = this.options.registry;
    const type = eventTypes.get(name);
    if (!type) throw new Error(`the event type ${name} has left the registry`);
    let topic = this.topics.get(type);
    if (!topic) this.topics.set(type, (topic = eventTypes.topicOf(type)));
    return topic;
  }
}
