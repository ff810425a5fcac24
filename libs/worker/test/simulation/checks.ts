import { decodeEvent, decodePending, partsOf, webhookIdOf } from '@hookstream/model';
import type { Fault } from './faults.js';
import { neighbourViolations } from './neighbours.js';
import { peakConcurrency, type Arrival } from './subscribers.js';
import { HEALTHY, isRefused, LIMITED, type Accepted } from './workload.js';
import type { World } from './world.js';

/** How long before a fault a delivery may have been made, and still be made again. */
const REPEAT_WINDOW_MS = 1500;

/** What a healed, quiet world has got wrong. */
export function violations(world: World, accepted: Accepted[], faults: Fault[]) {
  const found = world.errors.map((error) => `logged an error: ${error?.stack}`);
  const letters = world.deadLetters();
  const journal = world.journal();
  const endedAt = new Map<string, number>();
  const cutOff = messagesCutOff(world);
  let duplicates = 0;

  for (const [index, message] of accepted.entries()) {
    const { id, url, tenant, eventType, orderingKey, deliverAt = 0, boundFor } = message;
    const all = world.subscribers.arrivals.filter((arrival) => arrival.id === id);
    if (all.some(({ to }) => !boundFor.includes(to))) found.push(`${id} went where it was not bound`);
    if (all.some(({ at }) => at + aheadMsAt(faults, at) < deliverAt)) found.push(`${id} was early`);
    if (all.some(({ body, webhookId }) => body !== id || webhookId !== webhookIdOf(id, tenant, eventType)))
      found.push(`${id} was changed`);

    // What the log itself has lost may be missing or late. Nothing else may.
    if (cutOff.has(id)) continue;

    for (const host of boundFor) {
      const endpoint = url ? `http://${host}` : host;
      const arrivals = all.filter(({ to }) => to === host);
      const successes = arrivals.filter(({ status }) => status === 200);
      const dead = letters.filter(({ delivery }) => delivery.message.id === id && delivery.endpoint === endpoint);
      const say = (wrong: string) => found.push(`${id} to ${endpoint} ${wrong}`);
      endedAt.set(
        `${id} ${endpoint}`,
        Math.min(...successes.map(({ endsAt }) => endsAt), ...dead.map(({ writtenAt }) => writtenAt)),
      );

      if (successes.length + dead.length === 0) say('was lost');
      // A lease that a fault keeps from its puller runs out, and that is an attempt. So each fault may cost one.
      const isLostToFaults =
        dead[0]?.lastError === 'The lease ran out with no ack' && faults.length >= world.settings.retry.attempts;
      if (dead.length > 0 && !isLostToFaults && (HEALTHY.includes(host) || (host === 'fussy' && !isRefused(id))))
        say(`was given up as ${dead[0].reason}`);
      if (new Set(dead.map((letter) => letter.id)).size > 1 || dead.some(({ body }) => body !== id))
        say('has a wrong dead letter');
      const unspent = arrivals.filter(({ status }) => status === 429).length;
      // A batch bears the number of its most tried message.
      const alone = arrivals.filter(({ batch }) => (batch?.messages.length ?? 1) === 1);
      if (alone.some(({ attempt }) => attempt - unspent > world.settings.retry.attempts)) say('was tried too often');

      const routed = journal.filter((entry) => entry.kind === 'routed' && entry.message.id === id);
      const keys = new Set(
        routed.flatMap(({ deliveries }) => deliveries.filter((one) => one.endpoint === endpoint).map(({ key }) => key)),
      );
      if (keys.size !== 1) say(`is ${keys.size} deliveries in the journal`);
      if (!journal.some(({ key, status }) => keys.has(key) && ['delivered', 'dead'].includes(status)))
        say('has no end in the journal');

      if (orderingKey !== undefined && arrivals.length > 0) {
        const earlier = accepted.slice(0, index).filter((other) => other.orderingKey === orderingKey);
        // In a batch it may stand behind an earlier one that has not ended.
        const isOvertaken = (other: Accepted, { at, batch }: Arrival) => {
          const ids = batch?.messages.map((one) => one.id) ?? [id];
          return endedAt.get(`${other.id} ${endpoint}`) > at && !ids.slice(0, ids.indexOf(id)).includes(other.id);
        };
        const overtaken = earlier.find((other) => arrivals.some((arrival) => isOvertaken(other, arrival)));
        if (overtaken) say(`overtook ${overtaken.id}`);
      }

      const repeats = Math.max(0, successes.length - 1);
      duplicates += repeats;
      if (repeats > 0 && repeats > 2 * excuses(faults, message.postedAt, successes[0].endsAt))
        say(`came ${successes.length} times`);
      const tried = arrivals.filter((arrival) => arrival.status !== 422 || alone.includes(arrival));
      const journaled = journal.filter(({ key, attempt }) => attempt && keys.has(key));
      const isMisnumbered = tried.some((one, at) => alone.includes(one) && one.attempt !== at + 1);
      if (faults.length === 0 && (isMisnumbered || journaled.length !== tried.length))
        say('has wrongly numbered attempts');
    }
  }

  found.push(...neighbourViolations(world, faults.length > 0));
  for (const key of world.broker.liveKeys('pending')) found.push(`${key} was left in pending`);
  for (const [topic, { commits }] of world.groups) {
    const isBehind = world.broker.topics.get(topic).some(({ end }, partition) => end !== (commits.get(partition) ?? 0));
    if (isBehind) found.push(`${topic} was not committed to its end`);
  }
  const limited = world.subscribers.requestsAt('limited');
  if (faults.length === 0 && peakConcurrency(limited) > LIMITED.maxConcurrency)
    found.push('maxConcurrency was exceeded');
  const tooClose = limited.some(({ at }, index) => limited[index + LIMITED.ratePerSecond + 1]?.at - at < 950);
  if (faults.length === 0 && tooClose) found.push('ratePerSecond was exceeded');
  const isAllCutOff = accepted.length > 0 && accepted.every(({ id }) => cutOff.has(id));
  return { found, isAllCutOff, duplicates, deliveries: endedAt.size, deadLetters: letters.length };
}

/** The messages of which a cut took the record, a delivery that waited, or a subscription. */
function messagesCutOff({ broker, starts }: World) {
  // A running node keeps a lost subscription, and writes it back. One that starts before then cannot know of it.
  const blindUntil = broker.lost
    .filter(({ topic, key }) => topic === 'registry' && String(key).startsWith('subscription/'))
    .map((lost) => [
      lost.timeMs,
      broker.written.find(({ key, epoch }) => epoch > lost.epoch && key?.equals(lost.key))?.timeMs,
    ])
    .flatMap(([from, to]) => (starts.some((at) => from < at && at <= to + 50) ? to : []));
  const isEvent = ({ topic }) => topic === 'ordered' || topic.startsWith('events.');
  const lostParts = broker.lost.filter(({ topic, value }) => topic === 'pending' && value).map(decodePending);
  const lostKeys = lostParts.flatMap(partsOf).map(({ deliveryKey }) => deliveryKey);
  const lostEvents = new Set(broker.lost.filter(isEvent).map((record) => decodeEvent(record).message?.recordId));
  const messages = broker.written.filter(isEvent).flatMap((record) => decodeEvent(record).message ?? []);
  const isCutOff = ({ recordId, acceptedAt }) =>
    blindUntil.some((at) => acceptedAt <= at) ||
    lostEvents.has(recordId) ||
    lostKeys.some((key) => key.includes(recordId));
  return new Set(messages.filter(isCutOff).map(({ id }) => id));
}

/** The faults that struck between a message's posting and shortly after its delivery. Faults that touch count as one stretch. */
function excuses(faults: Fault[], postedAt: number, deliveredAt: number) {
  let reach = deliveredAt + REPEAT_WINDOW_MS;
  let count = 0;
  for (const { from, to } of faults.toSorted((one, other) => one.from - other.from)) {
    if (to < postedAt || from > reach) continue;
    count++;
    // A delivery that is made again is at risk again, until the group has recovered.
    reach = Math.max(reach, to + 30_000);
  }
  return count;
}

/** A node can only go by its own clock. */
function aheadMsAt(faults: Fault[], at: number) {
  return Math.max(0, ...faults.filter(({ from, to }) => from <= at && at <= to).map(({ aheadMs = 0 }) => aheadMs));
}
