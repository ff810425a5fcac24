import type { Arrival } from '@hookstream/worker/test/simulation/subscribers';
import { World } from '@hookstream/worker/test/simulation/world';
import {
  HOUR_MS,
  MINUTE_MS,
  SECOND_MS,
  timeText,
  type DeadLetterSummary,
  isPause,
  type ActionOutcome,
  type DeliverySummary,
} from '@hookstream/model';
import { Front } from './front.js';
import { wrongIncidents } from './incidents.js';
import { Model, type Delivery, type Effect, type Pair } from './model.js';
import { LAST_MS, Rules, SETTINGS } from './rules.js';
import { UNCHECKED } from './unchecked.js';
import { wrongUsage } from './usage.js';

export const TYPES = ['x', 'y'];
export const TENANT = 'acme';

/** The node and the model disagree. Any other error is a fault of the node or of this test. */
export class Disagreement extends Error {}

const differences = (what: string, found: unknown, expected: unknown) => {
  const [one, other] = [JSON.stringify(found), JSON.stringify(expected)];
  return one === other ? [] : [`${what}: ${one}, and should be ${other}`];
};

/** One script's node and model, and what holds them against each other. */
export class Session {
  readonly front: Front;
  readonly model: Model;
  readonly startedAt: number;
  private readonly known = new Map<string, Delivery>();
  /** Deliveries that the model has started, and history has yet to show. */
  private owed: (Pair & { dueAt: number })[] = [];
  /** Dead letters whose deliveries do not read dead. A kill between the two writes makes one, and actions may meet it. */
  private strays: DeadLetterSummary[] = [];
  /** The last action, until history has been read again. */
  private action?: { from: number; to: number; wrong: string[] };

  private constructor(readonly world: World) {
    this.front = new Front(world);
    this.model = new Model(world.time.now);
    this.startedAt = world.time.now();
  }

  static async start() {
    const session = new Session(await World.start({ nodes: 1, ...SETTINGS }));
    await session.world.time.finish(session.front.start());
    for (const type of TYPES) await session.must('PUT', `/v1/event-types/${type}`, { partitions: 1 });
    await session.must('PUT', `/v1/tenants/${TENANT}`, {});
    for (const owner of [...TYPES, TENANT]) session.model.timeline.set(`status ${owner}`, 'active');
    return session;
  }

  get now() {
    return this.world.time.now();
  }

  async must(method: string, path: string, body?: unknown) {
    const answer = await this.front.call(method, path, body);
    if (answer.status >= 300) throw new Disagreement(`${method} ${path} got ${JSON.stringify(answer)}`);
    return answer.body;
  }

  apply({ starts = [], cancels = [], replays = [], discards = [] }: Effect, from: number) {
    for (const { message, endpoint } of starts)
      this.owed.push({ message, endpoint, dueAt: Math.max(from, message.deliverAt ?? 0) });
    for (const delivery of cancels) delivery.cancelledAt ??= this.now;
    for (const delivery of replays) delivery.letter = 'replayed';
    for (const delivery of discards) delivery.letter = 'discarded';
  }

  /** Posts an action, follows it if it is an operation, and notes where its answer differs from `expected`. */
  async act(path: string, body: object, effect: Effect, expected: object) {
    const from = this.now;
    const answer = await this.front.call('POST', path, body);
    while (answer.body.status === 'running') {
      if (this.now - from > MINUTE_MS) throw new Disagreement(`POST ${path} never finished`);
      await this.world.time.run(50);
      answer.body = await this.must('GET', `/v1/operations/${answer.body.id}`);
    }
    const said = { ...answer.body, code: answer.status };
    const wrong = Object.entries(expected).flatMap(([name, value]) =>
      differences(`the ${name} in the answer to POST ${path}`, said[name], value),
    );
    if (said.outcome && effect.starts) wrong.push(...this.wrongOutcome(said.outcome, effect.starts));
    this.action = { from, to: this.now, wrong };
    this.apply(effect, from);
  }

  /** Lets the node settle, and takes in what history says: no delivery too many or too few, and none that changed its end. */
  async observe() {
    await this.world.time.run(SECOND_MS);
    const { model, action, known } = this;
    const rows: DeliverySummary[] = await this.list('/v1/deliveries?');
    const letters = await this.list('/v1/dead-letters?state=all&');
    const waiting = model.waiting(() => true);
    const wrong = action?.wrong ?? [];
    const hadStrays = this.strays.length > 0 || model.unclosed().length > 0;
    for (const row of rows.toReversed()) {
      if (!known.has(row.id)) wrong.push(...this.adopt(row));
      const delivery = known.get(row.id);
      const letter = letters.find(({ id }) => id === row.deadLetterId);
      if (row.status === 'dead' && !letter) throw new Disagreement(`${row.messageId} is dead, and has no dead letter`);
      this.update(delivery, row, letter?.at);
      const { isErased = false, subject } = delivery.message;
      const shown = [row.erasedAt !== undefined, row.subject, isErased && row.preview];
      this.require(
        differences(`the erasure of ${row.messageId}`, shown, [
          isErased,
          isErased ? undefined : subject,
          isErased && undefined,
        ]),
      );
      if (letter && letter.state !== 'delivered')
        wrong.push(...differences(`the dead letter of ${row.messageId}`, letter.state, delivery.letter ?? 'open'));
      delivery.letter = letter?.state;
    }
    for (const one of model.deliveries.filter((one) => one.letter === 'delivered' && !model.has(one, 'delivered')))
      wrong.push(`the dead letter of ${one.message.id} is closed, and its endpoint lacks it`);
    wrong.push(...this.owed.map(({ message, endpoint }) => `${message.id} has no delivery to ${endpoint}`));
    const conflicts = letters.filter(({ reason }) => reason === 'id_conflict').map(({ state }) => state);
    wrong.push(...differences('the id conflicts', conflicts.toReversed(), model.conflicts));
    // Where a delivery ended by itself during the action, the action may have seen it either way.
    const hasEnded = waiting.some(({ status, endedAt }) => status !== 'cancelled' && endedAt <= action?.to);
    const isRace = hasEnded || hadStrays;
    this.strays = letters.filter(
      ({ id, reason }) => reason !== 'id_conflict' && !rows.some((row) => row.deadLetterId === id),
    );
    [this.owed, this.action] = [[], undefined];
    this.require([...(isRace ? [] : wrong), ...differences('the number of deliveries', rows.length, known.size)]);
    await this.observeStatuses();
  }

  /** Lets everything end, and then judges the whole run. */
  async finish() {
    const { model, world } = this;
    await this.observe();
    for (const { id, isDeleted } of model.subscriptions)
      if (!isDeleted && model.timeline.get(`status ${id}`) === 'paused')
        await this.setPaused('subscriptions', id, false);
    for (const type of TYPES) await this.setPaused('event-types', type, false);
    await this.setPaused('tenants', TENANT, false);
    const limit = this.now + 6 * HOUR_MS;
    for (let waitMs = 30 * SECOND_MS; model.waiting(() => true).length > 0 && this.now < limit; waitMs *= 1.5) {
      await world.time.run(waitMs);
      await this.observe();
    }
    // A request that was under way when its delivery was cancelled ends too.
    await world.time.run(SETTINGS.timeoutMs);
    await this.observe();

    const requests = this.requests();
    const endpoints = new Set([...model.deliveries, ...requests].map(({ endpoint }) => endpoint));
    const broken = [...endpoints].flatMap((endpoint) => {
      const own = requests.filter((request) => request.endpoint === endpoint);
      const incidents = wrongIncidents(model, endpoint, own, [...this.front.incidentEvents.values()], this.now);
      return [...new Rules(model, endpoint, own, this.now).broken(), ...incidents];
    });
    const strays = this.strays.filter(
      ({ at }) => !model.kills.some((kill) => Math.abs(kill - Date.parse(at)) < LAST_MS),
    );
    broken.push(...strays.map(({ messageId }) => `${messageId} has a dead letter, and is not dead`));
    this.require([...broken, ...(await this.wrongSummaries()), ...(await wrongUsage(this))]);
  }

  async setPaused(kind: string, id: string, isPaused: boolean) {
    await this.must('POST', `/v1/${kind}/${id}/${isPaused ? 'pause' : 'resume'}`);
    const { timeline } = this.model;
    if (!isPaused && timeline.get(`status ${id}`) !== 'active') this.model.noteEdit(id);
    timeline.set(`status ${id}`, isPaused ? 'paused' : 'active');
  }

  async close() {
    this.front.kill('lost');
    await this.world.close();
  }

  /** Each delivery that an action starts is in its answer, and a paused one is said to be. */
  private wrongOutcome({ sent, waiting }: ActionOutcome, starts: Pair[]) {
    const sum = (some: typeof waiting) => some.reduce((all, { count }) => all + count, 0);
    const isPaused = ({ message, endpoint }: Pair) =>
      [endpoint, message.type, message.tenant].some((owner) => this.model.timeline.get(`status ${owner}`) === 'paused');
    const isTold =
      sent + sum(waiting) >= starts.length && sum(waiting.filter(isPause)) >= starts.filter(isPaused).length;
    return isTold ? [] : [`the outcome of starting ${starts.length} is ${JSON.stringify({ sent, waiting })}`];
  }

  private require(wrong: string[]) {
    const all = [...new Set(wrong), ...this.world.errors.map((error) => `it logged an error: ${error?.stack}`)];
    if (all.length > 0) throw new Disagreement(all.slice(0, 5).join('\n'));
  }

  private adopt({ id, messageId, endpoint }: DeliverySummary) {
    const message = this.model.messages.find((one) => one.id === messageId);
    const place = this.owed.findIndex((one) => one.message === message && one.endpoint === endpoint);
    const [owed] = place < 0 ? [] : this.owed.splice(place, 1);
    const dueAt = owed?.dueAt ?? Math.max(this.action?.from ?? 0, message.deliverAt ?? 0);
    const delivery: Delivery = { message, endpoint, dueAt, status: 'pending', attempts: 0, endedAt: Infinity };
    this.known.set(id, delivery);
    this.model.deliveries.push(delivery);
    return owed ? [] : [`${messageId} has a delivery too many to ${endpoint}`];
  }

  private update(delivery: Delivery, row: DeliverySummary, diedAt?: string) {
    const { status, attempts, reason, deadLetterId: letterId, lastAttemptAt } = row;
    // A request that was on its way when the delivery was cancelled may still decide it.
    if (!['pending', 'cancelled', status].includes(delivery.status))
      throw new Disagreement(`${row.messageId} was ${delivery.status}, and is now ${status}`);
    const { cancelledAt = Infinity } = delivery;
    const upAt = this.model.timeline.when('down').at(-1)?.to ?? 0;
    if (status === 'pending' && this.now - Math.max(cancelledAt, upAt) > MINUTE_MS)
      throw new Disagreement(`${row.messageId} was cancelled, and still waits`);
    const own = this.world.subscribers.arrivals.filter(
      (one) => one.id === row.messageId && one.status === 200 && this.endpointOf(one) === row.endpoint,
    );
    // After a kill, the last attempt may be a repeat that failed.
    const last =
      own.find(({ at }) => at === Date.parse(lastAttemptAt)) ?? (this.model.kills.length > 0 ? own.at(-1) : undefined);
    if (status === 'delivered' && !last) throw new Disagreement(`${row.messageId} reads delivered, and was not`);
    const ends = { pending: Infinity, cancelled: cancelledAt, dead: Date.parse(diedAt), delivered: last?.endsAt };
    Object.assign(delivery, { status, attempts, reason, letterId, endedAt: ends[status] });
  }

  /** Only a 410 disables a subscription, and unless a kill loses that answer, it does. */
  private async observeStatuses() {
    const { timeline, kills } = this.model;
    const askedAt = this.now;
    for (const { id, status } of await this.list('/v1/subscriptions?')) {
      const was = timeline.get(`status ${id}`);
      const since = timeline.when(`status ${id}`).at(-1).from;
      const gone = this.requests().filter(
        (one) => one.endpoint === id && one.status === 410 && one.endsAt > since - 50,
      );
      if (status === 'disabled' && gone.length > 0) timeline.set(`status ${id}`, status, gone[0].endsAt);
      else if (gone.some(({ at }) => at > since && at < askedAt - SECOND_MS && kills.every((kill) => kill < at)))
        throw new Disagreement(`${id} answered 410, and is ${status}`);
      else this.require(differences(`the status of ${id}`, status, was));
    }
  }

  private async wrongSummaries() {
    const { model } = this;
    const wrong = model.unclosed().map(({ message }) => `${message.id} has arrived, and can still be replayed`);
    const listed = new Map((await this.list('/v1/messages?')).map(({ id, status }) => [id, status]));
    for (const message of model.messages)
      wrong.push(...differences(`the status of ${message.id}`, listed.get(message.id), model.statusOf(message)));

    const stats = async (query: string, deliveries: Delivery[], accepted?: number) => {
      const { totals } = await this.must('GET', `/v1/stats?since=${timeText(this.startedAt)}&${query}`);
      const count = (wanted: string) => deliveries.filter(({ status }) => status === wanted).length;
      const attempts = deliveries.reduce((sum, one) => sum + one.attempts, 0);
      const ends = { delivered: count('delivered'), dead: count('dead'), cancelled: count('cancelled') };
      // After a kill, a delivery may have succeeded twice.
      const failedAttempts = model.kills.length === 0 ? attempts - ends.delivered : undefined;
      const expected = { ...ends, attempts, failedAttempts, accepted };
      for (const [name, value] of Object.entries(expected).filter(([, value]) => value !== undefined))
        wrong.push(...differences(`"${name}" in the stats of ${query || 'all'}`, totals[name], value));
    };
    await stats('', model.deliveries, model.messages.length);
    for (const endpoint of new Set(model.deliveries.map((one) => one.endpoint)))
      await stats(
        `endpoint=${endpoint}`,
        model.deliveries.filter((one) => one.endpoint === endpoint),
      );
    if (!UNCHECKED.tenantStats(model, TENANT))
      await stats(
        `tenant=${TENANT}`,
        model.deliveries.filter(({ message }) => message.tenant === TENANT && !message.isOrphan),
      );
    return wrong;
  }

  private requests() {
    const byId = new Map(this.model.messages.map((message) => [message.id, message]));
    return this.world.subscribers.arrivals.map((one) => ({
      ...one,
      endpoint: this.endpointOf(one),
      message: byId.get(one.id),
    }));
  }

  private endpointOf({ to, path }: Arrival) {
    return this.model.subscriptions.find((one) => one.path === path)?.id ?? `http://${to}`;
  }

  private async list(path: string) {
    const rows = [];
    for (let cursor = ''; cursor !== null;) {
      const page = await this.must('GET', `${path}limit=200${cursor && `&cursor=${cursor}`}`);
      rows.push(...page.data);
      cursor = page.nextCursor;
    }
    return rows;
  }
}
