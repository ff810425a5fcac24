import { MIB, sleep } from '@hookstream/model';
import { postToSharedHost } from './neighbours.js';
import { Puller } from './puller.js';
import type { Posted, World } from './world.js';

export const RUN_MS = 20_000;
export const LIMITED = { ratePerSecond: 4, maxConcurrency: 2 };
/** These answer 200 to everything, so none of their deliveries may be given up. */
export const HEALTHY = ['steady', 'slow', 'limited', 'picky', 'pausing'];

/** A puller cannot say 410, and takes no batches. */
const PULLABLE = [...HEALTHY, 'flaky', 'outage', 'hanging'];

/** `fussy` takes no batch that holds one of these, and must get all the others. */
export const isRefused = (id: string) => id.endsWith('3');

export interface Accepted extends Posted {
  eventType: string;
  postedAt: number;
  /** The hosts that must get it. */
  boundFor: string[];
}

/** Sets up a seed's choice of subscribers, and posts to them. Resolves with the messages, in the order acknowledged. */
export async function startWorkload(world: World) {
  const { time, subscribers } = world;
  const outageAt = time.now() + time.between(0, RUN_MS / 2);
  const outageMs = time.between(2000, 60_000);
  const kinds = {
    steady: {},
    slow: { answer: () => ({ status: 200, afterMs: time.between(1, 2500) }) },
    limited: { settings: LIMITED, answer: () => ({ status: 200, afterMs: time.between(1, 900) }) },
    picky: { settings: { filter: `7 ${time.pick([1, 200])}` } },
    pausing: {},
    flaky: {
      answer: () =>
        time.pick([{ status: 200 }, { status: 200 }, { status: 500 }, { status: 429, retryAfterMs: 1500 }, 'hang']),
    },
    outage: { answer: ({ at }) => ({ status: at > outageAt && at < outageAt + outageMs ? 503 : 200 }) },
    fussy: { answer: ({ messages }) => ({ status: messages.some(({ id }) => isRefused(id)) ? 422 : 200 }) },
    hanging: { answer: () => 'hang' },
    leaving: { answer: ({ at }) => ({ status: at > outageAt ? 410 : 200 }) },
  };
  for (const [host, kind] of Object.entries(kinds)) subscribers.behaviours.set(host, kind.answer);
  const subscribed = Object.keys(kinds).filter((name) => name === 'steady' || time.chance(0.35));
  const batching = () => ({
    maxMessages: time.pick([2, 5, 100]),
    maxBytes: MIB,
    maxWaitMs: time.pick([0, 300, 1000, 3000]),
  });
  const pulled = subscribed.filter((name) => PULLABLE.includes(name) && time.chance(0.25));
  const settingsOf = (name: string) => ({
    ...kinds[name].settings,
    ...(pulled.includes(name)
      ? { kind: 'pull', url: undefined }
      : { batch: name === 'fussy' || time.chance(0.3) ? batching() : undefined }),
  });
  await time.finish(Promise.all(subscribed.map((name) => world.subscribe(name, settingsOf(name)))));

  // Two share each subscription.
  const pullers = [...pulled, ...pulled].map(
    (name) =>
      new Puller(world, name, { nodes: () => world.nodes, urlOf: () => `http://${name}/`, max: time.pick([1, 100]) }),
  );

  const accepted: Accepted[] = [];
  let count = 0;
  async function caller(orderingKey?: string) {
    for (const end = time.now() + RUN_MS; time.now() < end; await sleep(time, time.between(0, time.pick([20, 8000])))) {
      const id = `m${count++}`;
      const host = time.chance(0.3) ? time.pick(['steady', 'slow', 'flaky', 'outage', 'hanging']) : undefined;
      const deliverAt =
        orderingKey === undefined && time.chance(0.15) ? time.now() + time.between(0, 20_000) : undefined;
      const message = {
        id,
        eventType: time.pick(['a', 'a', 'b']),
        url: host && `http://${host}/`,
        orderingKey,
        deliverAt,
      };
      const postedAt = time.now();
      await world.post(message);
      accepted.push({
        ...message,
        postedAt,
        boundFor: host ? [host] : subscribed.filter((name) => name !== 'picky' || id.includes('7')),
      });
      if (time.chance(0.2)) repeats.push(sleep(time, time.between(0, RUN_MS)).then(() => world.post(message)));
    }
  }
  async function operator() {
    if (!subscribed.includes('pausing')) return;
    for (const status of ['paused', 'active'] as const) {
      await sleep(time, time.between(0, RUN_MS / 2));
      await world.subscribe('pausing', { status });
    }
  }
  const repeats: Promise<void>[] = [];
  const posted = Promise.all([
    caller(),
    caller('x'),
    caller('y'),
    operator(),
    time.chance(0.3) && postToSharedHost(world, accepted, RUN_MS),
  ]);
  return { pullers, done: posted.then(() => Promise.all(repeats)).then(() => accepted) };
}
