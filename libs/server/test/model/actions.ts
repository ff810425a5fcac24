import { timeText } from '@hookstream/model';
import { flag, live, messages, no, nth, on, oneOf, type, type Command } from './choices.js';
import type { Effect } from './model.js';
import { TENANT, type Session } from './session.js';

const letters = ({ model }: Session) => model.deliveries.filter(({ letter }) => letter);
const ran = (done: number, skipped = 0) => ({ code: 202, status: 'completed', total: done + skipped, done, skipped });

/** Whether the tenant's `limits.waiting` leaves room for the deliveries that an action starts. */
function fits({ model }: Session, { starts = [] }: Effect) {
  const isTenants = ({ message }) => message.tenant === TENANT;
  const [more, limit = Infinity] = [starts.filter(isTenants).length, model.timeline.get(`waiting ${TENANT}`)];
  return more === 0 || model.waiting(isTenants).length + more <= limit;
}

export async function limitTenant(session: Session, { waiting }: { waiting?: number }) {
  await session.must('PUT', `/v1/tenants/${TENANT}`, { limits: { waiting } });
  session.model.timeline.set(`waiting ${TENANT}`, waiting);
  session.model.noteEdit(TENANT);
}

/** What an operator can do to messages and dead letters. Each says what its answer must claim. */
export const ACTIONS: Record<string, Command> = {
  retry: {
    weight: 1,
    choices: { nth },
    run: on(messages, (session, message) => {
      const waits = session.model.waiting((one) => one.message === message).length > 0;
      return session.act(`/v1/messages/${message.id}/retry`, {}, {}, { code: waits ? 200 : 409 });
    }),
  },
  retryAll: {
    weight: 1,
    choices: { nth },
    run: on(live, async (session, { id }) => {
      await session.must('POST', `/v1/subscriptions/${id}/retry`);
      session.model.noteEdit(id);
    }),
  },
  cancel: {
    weight: 2,
    choices: { nth },
    run: on(messages, (session, message) => {
      const cancels = session.model.waiting((one) => one.message === message);
      const isDone = cancels.length > 0 || session.model.has({ message }, 'cancelled');
      return session.act(`/v1/messages/${message.id}/cancel`, {}, { cancels }, { code: isDone ? 200 : 409 });
    }),
  },
  cancelAll: {
    weight: 1,
    choices: { type },
    run(session, { type }) {
      const cancels = session.model.waiting(({ message }) => (type ?? message.type) === message.type);
      const count = new Set(cancels.map(({ message }) => message)).size;
      // One that is cancelled already, and waits only for its request to end, may be counted again or not.
      const isRepeated = cancels.some(({ cancelledAt }) => cancelledAt !== undefined);
      const expected = isRepeated ? { code: 202, status: 'completed' } : ran(count);
      return session.act('/v1/messages/cancel', { eventType: type }, { cancels }, expected);
    },
  },
  resend: {
    weight: 2,
    choices: { nth, only: oneOf(no, 'failed') },
    run: on(messages, (session, message, { only }) => {
      const effect = session.model.resend(message, only !== undefined);
      const path = `/v1/messages/${message.id}/resend`;
      if (effect && !fits(session, effect)) return session.act(path, { only }, {}, { code: 422 });
      return session.act(path, { only }, effect ?? {}, { code: effect ? 202 : 409 });
    }),
  },
  replay: {
    weight: 1,
    choices: { nth },
    run: on(letters, (session, letter) => {
      const effect = session.model.replay([letter]);
      const expected = effect.starts.length > 0 ? { state: 'replayed' } : { code: 409 };
      const path = `/v1/dead-letters/${letter.letterId}/replay`;
      return fits(session, effect) ? session.act(path, {}, effect, expected) : session.act(path, {}, {}, { code: 422 });
    }),
  },
  replayAll: {
    weight: 2,
    choices: {},
    async run(session) {
      const open = letters(session).filter(({ letter }) => letter === 'open');
      const effect = session.model.replay(open);
      // How far an operation gets with too little room depends on its timing, so the operator makes room first.
      if (!fits(session, effect)) await limitTenant(session, {});
      return session.act(
        '/v1/dead-letters/replay',
        {},
        effect,
        ran(effect.starts.length, open.length - effect.starts.length),
      );
    },
  },
  discardAll: {
    weight: 1,
    choices: {},
    run(session) {
      const { conflicts } = session.model;
      const discards = letters(session).filter(({ letter }) => letter === 'open');
      const count = discards.length + conflicts.filter((state) => state === 'open').length;
      conflicts.fill('discarded');
      return session.act('/v1/dead-letters/discard', {}, { discards }, ran(count));
    },
  },
  erase: {
    weight: 2,
    choices: { nth, byId: flag },
    run: on(messages, (session, { id, tenant, subject }, { byId }) => {
      const by = byId || !subject ? { ids: [id] } : { subject };
      const isNamed = (one) => (by.subject ? one.subject === subject : one.id === id);
      const left = session.model.messages.filter((one) => isNamed(one) && !one.isErased);
      // With no tenant, and nothing left but a tenant's, it is taken for a mistake.
      if (!tenant && left.length > 0 && left.every((one) => one.tenant))
        return session.act('/v1/erasures', by, {}, { code: 400 });
      const effect = session.model.erase((one) => one.tenant === tenant && isNamed(one));
      return session.act('/v1/erasures', { tenant, ...by }, effect, { code: 202, status: 'completed' });
    }),
  },
  backfill: {
    weight: 2,
    choices: { nth, missingOnly: flag },
    run: on(live, async (session, subscription, { missingOnly }) => {
      const { model, startedAt } = session;
      const path = `/v1/subscriptions/${subscription.id}/backfill`;
      const body = { since: timeText(startedAt), missingOnly };
      if (model.isDisabled(subscription.id)) return session.act(path, body, {}, { code: 409 });
      const effect = model.backfill(subscription, missingOnly);
      if (!fits(session, effect)) await limitTenant(session, {});
      return session.act(path, body, effect, ran(effect.starts.length, effect.skipped));
    }),
  },
};
