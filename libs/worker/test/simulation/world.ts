import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Writer, type Log } from '@hookstream/log';
import * as model from '@hookstream/model';
import { generateMasterKey, Keyring, Registry } from '@hookstream/registry';
import type { DeliverySettings } from '@hookstream/delivery';
import { Broker } from './broker.js';
import { connect } from './connection.js';
import { Coordinator } from './coordinator.js';
import { Node } from './node.js';
import { Subscribers } from './subscribers.js';
import { Process, Time } from './time.js';

const SECRET = `whsec_${Buffer.alloc(32).toString('base64')}`;
const keyring = new Keyring(generateMasterKey());
const scratch = existsSync('/dev/shm') ? '/dev/shm' : tmpdir();

export type Posted = Partial<model.Message> & { id: string; body?: string };

/** Workers, a log, subscribers and a caller, all on one virtual clock. */
export class World {
  readonly time: Time;
  readonly broker: Broker;
  readonly subscribers: Subscribers;
  readonly nodes: Node[] = [];
  readonly groups = new Map<string, Coordinator>();
  readonly folder = mkdtempSync(join(scratch, 'hookstream-simulation-'));
  readonly errors: unknown[] = [];
  readonly logger = { ...model.silentLogger, error: (fields) => void this.errors.push(fields.err) };
  readonly settings: DeliverySettings;
  readonly topics: model.Topics;
  /** The caller's own, as an API node has. */
  registry: Registry;
  /** Nodes need them only to hand work over, and they make every virtual day slow. */
  hasHeartbeats = false;
  roles = ['worker'];
  /** Spaces that are added to each payload, and that no record of an arrival or a letter shows. */
  padding = 0;
  /** The times at which a node started while none was running. */
  readonly revivals: number[] = [];
  /** The times at which a node had read the registry, and began to work. */
  readonly starts: number[] = [];
  private writer: Writer;
  private readonly nextId: () => string;

  private constructor(seed: number, settings: Partial<DeliverySettings>) {
    this.time = new Time(seed);
    this.broker = new Broker(this.time);
    this.subscribers = new Subscribers(this.time);
    this.nextId = model.idSource(this.time);
    this.settings = {
      retry: model.DEFAULT_RETRY,
      timeoutMs: 15_000,
      idempotencyWindowMs: model.DAY_MS,
      endpointConcurrency: 64,
      ...settings,
    };
    const topics = model.topicsFor({ prefix: '', ...this.settings });
    this.topics = {
      ...topics,
      pending: { ...topics.pending, partitions: 3 },
      ordered: { ...topics.ordered, partitions: 2 },
    };
  }

  static async start({
    seed = 0,
    nodes = 2,
    heartbeats = false,
    roles = ['worker'],
    padding = 0,
    ...settings
  }: Partial<DeliverySettings> & {
    seed?: number;
    nodes?: number;
    heartbeats?: boolean;
    roles?: string[];
    padding?: number;
  } = {}) {
    const world = new World(seed, settings);
    const { time } = world;
    Object.assign(world, { hasHeartbeats: heartbeats, roles, padding });
    const log = world.connect('caller', new Process(time));
    world.writer = new Writer({ log, clock: time, logger: world.logger, deadlineMs: 5000 });
    world.registry = await time.finish(world.openRegistry(log, time));
    // No cut takes the installation's own record: a real node would refuse to start, where these would begin anew.
    world.broker.compact('registry');
    await time.finish(world.registry.eventTypes.ensure('a'));
    for (let index = 0; index < nodes; index++) world.nodes.push(new Node(world, `node${index}`));
    await time.finish(Promise.all(world.nodes.map((node) => node.start())));
    await time.run(100);
    return world;
  }

  connect(name: string, process: Process) {
    return connect(name, process, this.broker, (topic) => {
      if (!this.groups.has(topic)) this.groups.set(topic, new Coordinator(this.time, this.broker, topic));
      return this.groups.get(topic);
    });
  }

  openRegistry(log: Log, clock: model.Clock) {
    return Registry.open({ log, clock, topics: this.topics, keyring, logger: this.logger, maxEventTypes: 10 });
  }

  heartbeat() {
    for (const group of this.groups.values()) group.heartbeat();
  }

  /** Makes or edits the subscription whose id and host are `name`. */
  subscribe(name: string, settings: Partial<model.Subscription> = {}) {
    const now = this.time.now();
    const fresh = {
      id: name,
      url: `http://${name}/`,
      eventTypes: ['*'],
      signature: { scheme: 'standard' },
      secret: SECRET,
      status: 'active',
      createdAt: now,
    };
    return this.insist(() =>
      this.registry.subscriptions.update(name, (old = fresh) => ({ ...old, ...settings, updatedAt: now })),
    );
  }

  /** Posts as a careful caller does: again with the same id, until it is acknowledged. */
  post({ id, eventType = 'a', body = id, ...rest }: Posted) {
    return this.insist(async () => {
      const type = await this.registry.eventTypes.ensure(eventType);
      const webhookId = model.webhookIdOf(id, rest.tenant, eventType);
      const message = {
        recordId: this.nextId(),
        id,
        webhookId,
        eventType,
        acceptedAt: this.time.now(),
        contentType: 'text/plain',
        ...rest,
      };
      const record = model.encodeEvent(message, Buffer.from(body + ' '.repeat(this.padding)));
      const topic = rest.orderingKey === undefined ? this.registry.eventTypes.topicOf(type) : this.topics.ordered;
      await this.writer.write(topic, [{ ...record, partition: model.partitionOf(record.key, topic.partitions) }]);
    });
  }

  /** Parks a delivery as a replay does, or writes a note on one as a cancel does. */
  toPending(endpoint: string, record: model.OutgoingRecord) {
    const { name, partitions } = this.topics.pending;
    this.broker.write(name, [{ ...record, partition: model.partitionOf(endpoint, partitions) }]);
  }

  deadLetters() {
    const waiting = this.broker.written.filter(model.isWaitingLetter);
    return this.broker.written
      .filter(({ topic }) => topic.startsWith('dlt.'))
      .map((record) => {
        const { letter, payload } = model.decodeDeadLetter(record) as { letter: model.DeadLetter; payload: Buffer };
        const waited = waiting.find(({ key }) => String(key) === `${letter.id}/letter`);
        const writtenAt = Math.min(record.timeMs, waited?.timeMs ?? Infinity);
        return { ...letter, body: payload.toString().trimEnd(), writtenAt };
      });
  }

  journal() {
    return this.broker.written
      .filter(({ topic }) => topic === 'journal')
      .flatMap((record) => model.decodeJournal(record) as model.JournalEntry[]);
  }

  async close() {
    for (const node of this.nodes) node.kill('lost');
    await this.time.run(0);
    rmSync(this.folder, { recursive: true });
  }

  private async insist<T>(work: () => Promise<T>) {
    for (;;) {
      try {
        return await work();
      } catch (error) {
        if (error.name !== 'LogError') throw error;
        await model.sleep(this.time, 200);
      }
    }
  }
}
