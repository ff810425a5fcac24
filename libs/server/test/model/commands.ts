import fc from 'fast-check';
import { Puller } from '@hookstream/worker/test/simulation/puller';
import { throttling, type Behaviour } from '@hookstream/worker/test/simulation/subscribers';
import { DAY_MS, HOUR_MS, SECOND_MS, timeText } from '@hookstream/model';
import { ACTIONS, limitTenant } from './actions.js';
import { flag, host, live, messages, no, nth, on, oneOf, tenant, type, type Command } from './choices.js';
import type { Message } from './model.js';
import { TENANT, TYPES, type Session } from './session.js';

/** One line of a script: the name of a command, and its choices. */
export type Step = [string, object?];

const ANSWERS: Record<string, () => Behaviour> = {
  500: () => () => ({ status: 500 }),
  404: () => () => ({ status: 404 }),
  422: () => () => ({ status: 422 }),
  410: () => () => ({ status: 410 }),
  429: () => () => ({ status: 429 }),
  '429 for 20 s': () => () => ({ status: 429, retryAfterMs: 20 * SECOND_MS }),
  'one in 2 s': () => throttling(1, 2 * SECOND_MS),
  hang: () => () => 'hang',
  unreachable: () => () => 'refuse',
  slowly: () => () => ({ status: 200, afterMs: 2 * SECOND_MS }),
  200: () => () => ({ status: 200 }),
};

const requestOf = ({ id, type, tenant, subject, key, url, deliverAt, body }: Message) => {
  const fields = { id, eventType: type, tenant, subject, orderingKey: key, webhookUrl: url, payload: JSON.parse(body) };
  return { ...fields, deliverAt: deliverAt && timeText(deliverAt) };
};

async function post(session: Session, { count = 1, type = 'x', tenant, subject, key, url, inSeconds, firstIsBad }) {
  const { model, now } = session;
  const messages = Array.from({ length: count }, (_, place): Message => {
    const number = model.messages.length + place;
    const body = JSON.stringify(firstIsBad && place === 0 ? 'bad' : number);
    const deliverAt = inSeconds && !key ? now + inSeconds * SECOND_MS : undefined;
    return {
      id: `m${number}`,
      number,
      type,
      tenant,
      subject,
      key,
      url: url && `http://${url}`,
      deliverAt,
      body,
      acceptedAt: now,
    };
  });
  model.messages.push(...messages);
  await session.must('POST', '/webhook/batch', { messages: messages.map(requestOf) });
  session.apply({ starts: messages.flatMap((message) => model.route(message)) }, now);
}

const target = {
  type,
  tenant,
  subject: oneOf(no, no, 'ann', 'ann', 'bob'),
  url: oneOf(no, no, no, no, 'a/1', 'a/2', 'b/1'),
};
const level = oneOf('subscription', 'type', 'tenant');
const setPaused = (isPaused: boolean) => (session: Session, choices) => {
  if (choices.level === 'type') return session.setPaused('event-types', TYPES[(choices.nth ?? 0) % 2], isPaused);
  if (choices.level === 'tenant') return session.setPaused('tenants', TENANT, isPaused);
  return on(live, (_, { id }) => session.setPaused('subscriptions', id, isPaused))(session, choices);
};

/** All that users, receivers and fate can do. A new feature adds its command here. */
export const COMMANDS: Record<string, Command> = {
  post: {
    weight: 8,
    isAtOnce: true,
    choices: {
      count: oneOf(no, 3, 25, 25),
      ...target,
      key: oneOf(no, no, no, no, 'k', 'k', 'l'),
      inSeconds: oneOf(no, no, no, no, no, no, 30, 900),
      firstIsBad: flag,
    },
    run: post,
  },
  trickle: {
    weight: 1,
    isAtOnce: true,
    choices: target,
    async run(session, choices) {
      for (let count = 0; count < 40; count++) {
        await post(session, choices);
        await session.world.time.run(10 * SECOND_MS);
      }
    },
  },
  repeat: {
    weight: 1,
    isAtOnce: true,
    choices: { nth, withOtherBody: flag },
    run: on(messages, async (session, message, { withOtherBody }) => {
      if (message.isOrphan || session.now - message.acceptedAt > DAY_MS - HOUR_MS) return;
      await session.must(
        'POST',
        '/webhook',
        requestOf(withOtherBody ? { ...message, body: `${session.now}` } : message),
      );
      if (withOtherBody) session.model.conflicts.push('open');
    }),
  },

  subscribe: {
    weight: 1,
    choices: { host, tenant, types: oneOf(no, no, 'x'), maxMessages: oneOf(no, no, 10) },
    async run(session, { host, tenant, types = '*', maxMessages }) {
      const { subscriptions, timeline } = session.model;
      const path = `/s${subscriptions.length}`;
      const { id } = await session.must('POST', '/v1/subscriptions', {
        url: `http://${host}${path}`,
        tenant,
        eventTypes: [types],
        batch: maxMessages && { maxMessages },
      });
      subscriptions.push({ id, path, tenant, types });
      timeline.set(`status ${id}`, 'active');
      timeline.set(`host ${id}`, host);
    },
  },
  /** Its puller hands each message to the receiver at its host. */
  subscribeToPull: {
    weight: 2,
    choices: { host, tenant, max: oneOf(no, 1) },
    async run(session, { host, tenant, max }) {
      const { world, model } = session;
      const path = `/s${model.subscriptions.length}`;
      const { id } = await session.must('POST', '/v1/subscriptions', { kind: 'pull', tenant });
      model.subscriptions.push({ id, path, tenant, types: '*', isPulled: true });
      model.timeline.set(`status ${id}`, 'active');
      model.timeline.set(`host ${id}`, host);
      await world.time.finish(world.registry.catchUp());
      const urlOf = () => `http://${model.timeline.get(`host ${id}`)}${path}`;
      new Puller(world, id, { nodes: () => world.nodes, urlOf, max });
    },
  },
  edit: {
    weight: 1,
    choices: { nth, host, types: oneOf(no, 'y') },
    run: on(live, async (session, subscription, { host, types = '*' }) => {
      const { id, path, isPulled } = subscription;
      const url = isPulled ? undefined : `http://${host}${path}`;
      await session.must('PATCH', `/v1/subscriptions/${id}`, { url, eventTypes: [types] });
      subscription.types = types;
      session.model.noteEdit(id);
      session.model.timeline.set(`host ${id}`, host);
    }),
  },
  move: {
    weight: 1,
    choices: { nth },
    run: on(live, async (session, subscription) => {
      subscription.tenant = subscription.tenant ? undefined : TENANT;
      await session.must('PATCH', `/v1/subscriptions/${subscription.id}`, { tenant: subscription.tenant ?? null });
      subscription.movedAt = session.now;
      session.apply({ cancels: session.model.waiting(({ endpoint }) => endpoint === subscription.id) }, session.now);
    }),
  },
  limit: {
    weight: 2,
    choices: { nth, ratePerSecond: oneOf(no, 0.1, 2), maxConcurrency: oneOf(no, 1) },
    run: on(live, async (session, { id }, { ratePerSecond = null, maxConcurrency = null }) => {
      const limits = { ratePerSecond, maxConcurrency };
      await session.must('PATCH', `/v1/subscriptions/${id}`, limits);
      session.model.noteEdit(id);
      for (const [name, value] of Object.entries(limits)) session.model.timeline.set(`${name} ${id}`, value);
    }),
  },
  batch: {
    weight: 2,
    choices: { nth, maxMessages: oneOf(10, 10, 2, no), maxWaitMs: oneOf(no, 0, 5000) },
    run: on(live, async (session, { id, isPulled }, { maxMessages, maxWaitMs }) => {
      if (isPulled) return;
      await session.must('PATCH', `/v1/subscriptions/${id}`, {
        batch: maxMessages ? { maxMessages, maxWaitMs } : null,
      });
      session.model.noteEdit(id);
    }),
  },
  limitTenant: {
    weight: 1,
    choices: { waiting: oneOf(no, 10) },
    run: limitTenant,
  },
  pause: {
    weight: 4,
    choices: { level, nth, forSeconds: oneOf(no, 600) },
    async run(session, choices) {
      await setPaused(true)(session, choices);
      if (!choices.forSeconds) return;
      await session.world.time.run(choices.forSeconds * SECOND_MS);
      await setPaused(false)(session, choices);
    },
  },
  resume: { weight: 2, choices: { level, nth }, run: setPaused(false) },
  unsubscribe: {
    weight: 1,
    choices: { nth },
    run: on(live, async (session, subscription) => {
      await session.must('DELETE', `/v1/subscriptions/${subscription.id}`);
      subscription.isDeleted = true;
      session.apply({ cancels: session.model.waiting(({ endpoint }) => endpoint === subscription.id) }, session.now);
    }),
  },
  replaceTenant: {
    weight: 1,
    choices: { erase: flag },
    async run(session, { erase = false }) {
      const { model } = session;
      await session.must('DELETE', `/v1/tenants/${TENANT}?erase=${erase}`);
      if (erase) model.erase((one) => one.tenant === TENANT);
      for (const one of model.subscriptions) if (one.tenant === TENANT) one.isDeleted = true;
      for (const one of model.messages) if (one.tenant === TENANT) one.isOrphan = true;
      for (const fact of ['status', 'waiting']) model.timeline.set(`${fact} ${TENANT}`, undefined);
      session.apply({ cancels: model.waiting(({ message }) => message.tenant === TENANT) }, session.now);
      await session.must('PUT', `/v1/tenants/${TENANT}`, {});
    },
  },

  ...ACTIONS,

  answer: {
    weight: 4,
    isAtOnce: true,
    choices: { host, with: oneOf('500', '500', ...Object.keys(ANSWERS)), onlyIfBad: oneOf(no, no, no, true) },
    run({ world }, { host, with: how, onlyIfBad }) {
      const answer = ANSWERS[how]();
      world.subscribers.behaviours.set(host, (one) =>
        onlyIfBad && !one.body.includes('"bad"') ? { status: 200 } : answer(one),
      );
    },
  },
  wait: {
    weight: 6,
    isAtOnce: true,
    // A running node's day takes seconds, and a stopped one's is free.
    choices: { seconds: fc.oneof({ arbitrary: oneOf(3, 30, 120, 600, 600), weight: 150 }, oneOf(90_000)) },
    run: ({ world }, { seconds }) => world.time.run(seconds * SECOND_MS),
  },
  restart: {
    weight: 2,
    isAtOnce: true,
    choices: {
      by: oneOf('stop', 'kill', 'kill'),
      afterMs: oneOf(no, 5, 1500),
      losingIndexes: flag,
      downSeconds: oneOf(no, 600, 3 * 86_400),
    },
    async run(session, { by, afterMs = 0, losingIndexes, downSeconds = 0 }) {
      const { world, front, model } = session;
      const [{ time }, [node], index] = [world, world.nodes, losingIndexes ? 'lost' : 'kept'] as const;
      await time.run(afterMs);
      model.timeline.set('down', true);
      // A puller cannot ack while the only node is stopped, so that may repeat what it holds, as a kill does.
      const isLeased = ({ path, endsAt }) =>
        endsAt > session.now - SECOND_MS && model.subscriptions.some((one) => one.isPulled && one.path === path);
      if (by === 'kill' || world.subscribers.arrivals.some(isLeased)) model.kills.push(session.now);
      if (by === 'stop') await time.finish(node.stop());
      node.kill(index);
      front.kill(index);
      if (losingIndexes) node.loseIndex();
      await time.run(downSeconds * SECOND_MS);
      await time.finish(Promise.all([node.start(), front.start()]));
      model.timeline.set('down', false);
      // The groups wait this long for a member that was killed.
      await time.run(12 * SECOND_MS);
    },
  },
};
