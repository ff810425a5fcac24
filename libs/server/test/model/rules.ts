import type { Arrival } from '@hookstream/worker/test/simulation/subscribers';
import { SECOND_MS } from '@hookstream/model';
import type { Delivery, Model, Pair } from './model.js';
import { isIn, lengthOf, without, type Span } from './timeline.js';

export const SETTINGS = { retry: { attempts: 6, initialMs: 10_000, factor: 2, maxMs: 60_000 }, timeoutMs: 5000 };
const SPAN_MS = (10 + 20 + 40 + 60 + 60) * SECOND_MS;
const LONGEST_WAIT_MS = 1.2 * SETTINGS.retry.maxMs;
/** What may pass between two requests to an endpoint with work: a retry's wait, a probe's gap and a time-out. */
const SLACK_MS = LONGEST_WAIT_MS + 30 * SECOND_MS + SETTINGS.timeoutMs;
/** A change has reached the worker by then. */
const GRACE_MS = 500;
/** After a kill the groups have to notice, and the requests that were under way have to fall due again. */
const RECOVERY_MS = 50 * SECOND_MS;
/** The "about a second" of traffic that a kill may repeat. */
export const LAST_MS = 1.5 * SECOND_MS;

export type Request = Arrival & Pair;

const isSuccess = ({ status }: Request) => status === 200;
/** A batch that is refused for its content is split, which costs its messages nothing. */
const isAttempt = ({ status, batch }: Request) => status !== 422 || (batch?.messages.length ?? 1) === 1;
const idsIn = ({ batch }: Request) => batch?.messages.map(({ id }) => id) ?? [];
const seconds = (ms: number) => `${Math.round(ms / SECOND_MS)} s`;
const isOfKey = (one: Pair, other: Pair) =>
  one.message.key !== undefined && one.message.key === other.message.key && one.message.tenant === other.message.tenant;

/** The bounds on when requests are made and how deliveries end, judged over all that one endpoint has seen. */
export class Rules {
  private readonly deliveries: Delivery[];
  private readonly statuses: (status: string) => Span[];

  constructor(
    private readonly model: Model,
    private readonly endpoint: string,
    private readonly requests: Request[],
    private readonly now: number,
  ) {
    this.deliveries = model.deliveries.filter((one) => one.endpoint === endpoint);
    this.statuses = (status) => model.timeline.when(`status ${endpoint}`, status);
  }

  *broken() {
    const about = ({ message }: Pair, faults: Iterable<string>) =>
      [...faults].map(
        (fault) => `${message.id} to ${this.model.subscription(this.endpoint)?.path ?? 'its URL'} ${fault}`,
      );
    for (const [place, request] of this.requests.entries())
      yield* about(request, [...this.ofRequest(request), ...this.ofLimits(request, this.requests[place - 1])]);
    for (const delivery of this.deliveries) {
      yield* about(delivery, [...this.ofEnd(delivery), ...this.ofCounts(delivery)]);
      yield* about(delivery, this.ofDeadline(delivery));
    }
  }

  private *ofRequest(request: Request) {
    const { message, at } = request;
    const isOwed = (one: Delivery) =>
      one.dueAt <= at && at <= Math.min(one.endedAt, one.cancelledAt ?? Infinity) + GRACE_MS;
    const isRepeat = this.requests.some((one) => one.message === message && one.at < at && this.mayBeLost(one));
    if (!this.own(this.deliveries, request).some(isOwed) && !isRepeat) yield 'was sent while no delivery of it was due';
    if (request.body !== message.body) yield 'came with another body';
    const idOf = (one: Request) => (one.batch ?? one).webhookId;
    const holds = (one: Request) => (one.batch ? `[${idsIn(one).toSorted().join()}]` : one.id);
    if (
      this.own(this.requests, request).some((one) => (holds(one) === holds(request)) !== (idOf(one) === idOf(request)))
    )
      yield 'came with a wrong webhook-id';
    if (isIn(at, this.pausesOf(request), -GRACE_MS)) yield 'was sent during a pause';
    if (isIn(at, this.statuses('disabled'), -GRACE_MS) && !this.isRecovering(at))
      yield 'was sent to a disabled subscription';
    if (!message.url && !isIn(at, this.model.timeline.when(`host ${this.endpoint}`, request.to), GRACE_MS))
      yield 'went to a URL that the subscription did not have';
    const isAhead = (one: Delivery) =>
      isOfKey(one, request) &&
      one.message.number < message.number &&
      !idsIn(request).slice(0, idsIn(request).indexOf(message.id)).includes(one.message.id) &&
      one.dueAt + GRACE_MS < at &&
      at < this.releaseOf(one);
    const overtaken = !isRepeat && this.deliveries.find(isAhead);
    if (overtaken) yield `overtook ${overtaken.message.id}`;
  }

  private *ofLimits({ at, batch }: Request, before: Request | undefined) {
    const holding = (limit: string) =>
      this.model.timeline
        .when(`${limit} ${this.endpoint}`)
        .find(({ from, to }) => from + GRACE_MS < before.at && at < to - GRACE_MS);
    if (batch && batch === before?.batch) return;
    if (!before || this.model.timeline.when('down').some(({ to }) => before.at <= to && to <= at)) return;
    const rate = holding('ratePerSecond')?.value;
    if (rate && at - before.at < (0.9 * SECOND_MS) / rate) yield 'was sent sooner than the rate allows';
    if (holding('maxConcurrency') && at < before.endsAt) yield 'was sent while another request was open';
  }

  /** Each way to end needs its cause. */
  private *ofEnd(delivery: Delivery) {
    const { status, reason, cancelledAt, endedAt, message } = delivery;
    const got = (code: number) => this.own(this.requests, delivery).some((one) => one.status === code);
    if (status === 'cancelled' && cancelledAt === undefined) yield 'was cancelled, and nobody asked for that';
    if (status === 'pending') yield 'never ended';
    if (status !== 'dead') return;
    const others = this.model.deliveries.filter(
      (one) => one !== delivery && one.message.tenant === message.tenant && one.endedAt > endedAt - 5 * SECOND_MS,
    );
    const isJustified = {
      exhausted: this.own(this.requests, delivery).filter(isAttempt).length >= SETTINGS.retry.attempts,
      gone: got(410),
      disabled: isIn(endedAt, this.statuses('disabled'), SETTINGS.timeoutMs + GRACE_MS),
      overflow: this.model.timeline
        .when(`waiting ${message.tenant}`)
        .some((limit) => isIn(endedAt, [limit], GRACE_MS) && others.length >= limit.value),
      expired: true,
    };
    if (!isJustified[reason]) yield `was given up as ${reason}, with no cause`;
  }

  /** History has every request, and a request is repeated only after a kill. */
  private *ofCounts(pair: Pair) {
    const [deliveries, requests] = [this.own(this.deliveries, pair), this.own(this.requests, pair).filter(isAttempt)];
    const sure = requests.filter((one) => !this.mayBeLost(one));
    const counts = {
      attempts: [deliveries.reduce((sum, { attempts }) => sum + attempts, 0), () => true],
      successes: [deliveries.filter(({ status }) => status === 'delivered').length, isSuccess],
    };
    for (const [name, [told, counted]] of Object.entries(counts)) {
      const [least, most] = [sure.filter(counted).length, requests.filter(counted).length];
      if (told < least || told > most) yield `had ${most} ${name}, and history says ${told}`;
    }
    if (sure.filter(({ status }) => status !== 429).length > deliveries.length * SETTINGS.retry.attempts)
      yield 'was tried more often than its schedule allows';
  }

  /**
   * A delivery has one deadline, a span after it fell due. That moves only by the time in which it could not be tried
   * through no fault of its endpoint. A resume, an edit or a long time with no worker may start the count again.
   */
  private *ofDeadline(delivery: Delivery) {
    const { timeline, kills } = this.model;
    const life = { from: delivery.dueAt, to: Math.min(delivery.endedAt, this.now) };
    const stopped = [...this.pausesOf(delivery), ...timeline.when('down')];
    const recovering = timeline
      .when('down')
      .map(({ from, to }) => ({ from, to: to + (kills.includes(from) ? RECOVERY_MS : 0) }));
    const excused = [
      ...stopped,
      ...recovering,
      ...this.turnsOf(delivery),
      ...this.firstTriesBefore(delivery),
      ...this.turnsBeforeBreaker(),
    ];
    // Waiting behind a message counts only if that is given up, and a cancelled one is not.
    for (const one of this.deliveries.filter((other) => other.status === 'cancelled' && isOfKey(other, delivery)))
      if (one.message.number < delivery.message.number) excused.push({ from: one.dueAt, to: one.endedAt });
    const { type, tenant } = delivery.message;
    const edits = [this.endpoint, type, tenant].flatMap((owner) => timeline.when(`edited ${owner}`));
    edits.push(...timeline.when('down').filter(({ from, to }) => to - from > SPAN_MS / 5 + 30 * SECOND_MS));
    const stretches = without(
      life,
      edits.map(({ from }) => ({ from, to: from })),
    );
    const spentMs = Math.max(0, ...stretches.map((stretch) => lengthOf(without(stretch, excused))));
    if (spentMs > 1.2 * SPAN_MS + SLACK_MS) yield `outlived its deadline: it had ${seconds(spentMs)}`;

    const busy = this.requests.map(({ at, endsAt }) => ({ from: at, to: endsAt }));
    const behindKey = this.deliveries.filter(
      (one) => isOfKey(one, delivery) && one.message.number < delivery.message.number,
    );
    const still = without(life, [
      ...stopped,
      ...recovering,
      ...busy,
      ...behindKey.map((one) => ({ from: one.dueAt, to: one.endedAt })),
    ]);
    const stillMs = Math.max(0, ...still.map(({ from, to }) => to - from));
    if (stillMs > SLACK_MS) yield `waited ${seconds(stillMs)} in which its endpoint got no request`;

    if (delivery.reason !== 'expired') return;
    const hadMs = lengthOf(without(life, stopped));
    const failingMs = lengthOf(without(life, [...stopped, ...this.wellFor(delivery)]));
    // Jitter can take a fifth off the waits of a schedule.
    if (hadMs < 0.8 * SPAN_MS) yield `expired after only ${seconds(hadMs)} in which it could be tried`;
    else if (delivery.attempts === 0 && failingMs < SPAN_MS)
      yield `expired untried after only ${seconds(failingMs)} of failures`;
  }

  /** When it may have been waiting for its turn, at an endpoint that was taking others. */
  private turnsOf(delivery: Delivery): Span[] {
    const { timeline } = this.model;
    const taking = this.requests
      .filter((one) => isSuccess(one) && one.message !== delivery.message)
      .map(({ at }) => ({ from: at - LONGEST_WAIT_MS, to: at + LONGEST_WAIT_MS }));
    const limits = ['ratePerSecond', 'maxConcurrency'].flatMap((limit) => timeline.when(`${limit} ${this.endpoint}`));
    if (limits.length > 0 || delivery.message.key !== undefined) return taking;
    // The wait for its own retry is no turn.
    const retries = this.own(this.requests, delivery).map(({ at }) => ({ from: at, to: at + LONGEST_WAIT_MS }));
    return this.own(this.deliveries, delivery).length > 1 ? taking : taking.flatMap((span) => without(span, retries));
  }

  /** Waiting for a limit is no failure. It takes a node twenty failures in a row to see that the endpoint is the cause. */
  private turnsBeforeBreaker(): Span[] {
    const { timeline } = this.model;
    let failures = 0;
    return this.requests.flatMap((request, place) => {
      const { at, endsAt } = request;
      if (timeline.when('down').some(({ to }) => this.requests[place - 1]?.at <= to && to <= at)) failures = 0;
      failures = isSuccess(request) ? 0 : failures + 1;
      if (failures === 0 || failures > 20) return [];
      const limit = (name: string) =>
        timeline.when(`${name} ${this.endpoint}`).find((span) => isIn(at, [span], GRACE_MS))?.value;
      return { from: at - SECOND_MS / (limit('ratePerSecond') ?? Infinity), to: limit('maxConcurrency') ? endsAt : at };
    });
  }

  /** While the host answers, each delivery is tried once before it expires, and a rate spaces those tries. */
  private firstTriesBefore(delivery: Delivery): Span[] {
    const triedAt = this.own(this.requests, delivery).findLast(({ attempt }) => attempt === 1)?.at ?? Infinity;
    const rates = this.model.timeline.when(`ratePerSecond ${this.endpoint}`);
    return this.requests
      .filter(({ at, attempt, status = 429 }) => at < triedAt && attempt === 1 && status !== 429)
      .map(({ at, endsAt }) => {
        const rate = rates.find((span) => isIn(at, [span], GRACE_MS))?.value ?? Infinity;
        return { from: at, to: Math.max(endsAt, at + SECOND_MS / rate) };
      });
  }

  /** When the last request to its endpoint, and the last of its key, had both succeeded. */
  private wellFor(delivery: Delivery): Span[] {
    const failing = (requests: Request[]) =>
      requests.flatMap((one, place) =>
        isSuccess(one) ? [] : { from: one.at, to: requests[place + 1]?.endsAt ?? Infinity },
      );
    const byUrl = this.requests.filter(({ message }) => message.url === delivery.message.url);
    const byKey = this.requests.filter((one) => isOfKey(one, delivery));
    return without({ from: 0, to: Infinity }, [this.requests, byUrl, byKey].flatMap(failing));
  }

  /** From when the next message of its key may go. */
  private releaseOf(delivery: Delivery) {
    const { dueAt, endedAt, cancelledAt = Infinity } = delivery;
    const lost = this.own(this.requests, delivery).find((one) => one.at >= dueAt && this.mayBeLost(one));
    return Math.min(endedAt, cancelledAt - GRACE_MS, lost?.endsAt ?? Infinity);
  }

  private pausesOf({ message }: Pair) {
    const owners = [this.endpoint, message.type, message.tenant];
    return owners.flatMap((owner) => this.model.timeline.when(`status ${owner}`, 'paused'));
  }

  /** A kill loses the outcomes of the requests in flight and of the last second's, and has that second routed again. */
  private mayBeLost({ at, endsAt, message }: Request) {
    const isKilled = (from: number, to: number) =>
      this.model.kills.some((kill) => from <= kill && kill <= to + LAST_MS);
    return isKilled(at, endsAt) || (this.isRecovering(at) && isKilled(message.acceptedAt, message.acceptedAt));
  }

  private isRecovering(at: number) {
    return this.model.timeline.when('down').some(({ to }) => to <= at && at <= to + RECOVERY_MS);
  }

  private own<T extends Pair>(all: T[], { message }: Pair) {
    return all.filter((one) => one.message === message);
  }
}
