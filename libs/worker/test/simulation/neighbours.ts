import { sleep } from '@hookstream/model';
import { throttling } from './subscribers.js';
import type { Accepted } from './workload.js';
import type { World } from './world.js';

/** What a clean restart may add to one of two deliveries and not to the other: a handover. */
const HANDOVER_MS = 1500;

/**
 * Posts a burst to a shared host whose URLs fail, hang, throttle, or crash on all payloads but the last. Some bursts are a
 * tenant's, with a URL for each message. Meanwhile each message to the healthy URL has a twin, on a host of its own.
 */
export async function postToSharedHost(world: World, accepted: Accepted[], runMs: number) {
  const { time, subscribers } = world;
  const byPath = {
    '/failing': () => ({ status: 500 }),
    '/hanging': () => 'hang',
    '/throttling': throttling(5, 1000),
    '/poisoned': ({ id }) => ({ status: id.endsWith('last') ? 200 : 500 }),
  };
  subscribers.behaviours.set('shared', (arrival) => byPath[/\/\w*/.exec(arrival.path)[0]]?.(arrival));
  const post = async (id: string, host: string, path: string, tenant?: string) => {
    const [message, postedAt] = [{ id, eventType: 'a', tenant, url: `http://${host}${path}` }, time.now()];
    await world.post(message);
    accepted.push({ ...message, postedAt, boundFor: [host] });
  };
  async function burst(path: string) {
    await sleep(time, time.between(0, runMs / 2));
    const isSpread = path !== '/poisoned' && time.pick([true, false]);
    const one = (id: string, index: number) =>
      isSpread ? post(id, 'shared', `${path}/${index}`, 'spread') : post(id, 'shared', path);
    await Promise.all(Array.from({ length: 24 }, (_, index) => one(`${path}${index}`, index)));
    await one(`${path}last`, 24);
  }
  async function twins() {
    for (let index = 0; index < 5; index++) {
      await sleep(time, time.between(0, runMs / 3));
      await Promise.all([post(`twin${index}`, 'shared', '/healthy'), post(`twin${index}alone`, 'alone', '/healthy')]);
    }
  }
  const paths = new Set([time.pick(Object.keys(byPath)), time.pick(Object.keys(byPath))]);
  await Promise.all([twins(), ...[...paths].map(burst)]);
}

export function neighbourViolations(world: World, hadFaults: boolean) {
  const found: string[] = [];
  // With a URL for each message, nothing tells a tenant's hanging ones from its others on that host.
  const isSpreadHanging = world.subscribers.at('shared').some(({ path }) => path.startsWith('/hanging/'));
  for (const { reason, attempts, delivery } of world.deadLetters()) {
    const { id, url, tenant } = delivery.message;
    if (url === 'http://shared/healthy') found.push(`${id} was given up as ${reason}`);
    if (hadFaults) continue;
    if (url === 'http://shared/throttling' || id === '/poisonedlast') found.push(`${id} was given up as ${reason}`);
    const mayHang = url?.includes('/hanging') || (tenant === 'spread' && isSpreadHanging);
    if (url?.startsWith('http://shared/') && !mayHang && attempts === 0) found.push(`${id} expired untried`);
  }
  for (const alone of hadFaults ? [] : world.subscribers.at('alone')) {
    const twin = world.subscribers.at('shared').find(({ id }) => `${id}alone` === alone.id);
    // The last node may have stopped between the two, which is no neighbour's doing.
    const laterMs = twin?.at - Math.max(alone.at, ...world.revivals.filter((at) => at <= twin?.at));
    if (laterMs > HANDOVER_MS) found.push(`${twin.id} was delayed ${laterMs} ms by its neighbours`);
  }
  return found;
}
