import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { MIB } from '@hookstream/model';
import { until } from '@hookstream/testkit';
import { direct, fill, flood, rate } from '../load/drive.js';
import { Ledger } from '../load/ledger.js';
import { peakMib, rested } from '../systems/usage.js';
import { LONG_WAIT_MS, status, timed, WARM_UP_SECONDS, type Grown, type Growth } from './grown.js';
import { subscribe, switchAll, toTenant } from './subscriptions.js';

/** Far enough ahead that none is sent. */
const SCHEDULED_IN_MS = 86_400_000;

async function allWaiting({ node, size }: Grown): Promise<void> {
  await until(async () => (await status(node)).backlog >= size, 'the backlog', LONG_WAIT_MS);
  await rested(node.program);
}

export const waitingDeliveries: Growth = {
  usual: 30_000,
  async grow(grown) {
    const { node, size, subscribers, note } = grown;
    await rate(node.port, subscribers, WARM_UP_SECONDS);
    const paths = await subscribe(node, subscribers, 10, (index) => ({ tenant: `t${index}` }));
    await switchAll(node, paths, 'pause');
    const ledger = await fill(node.port, subscribers, size, { fields: (number) => toTenant(`t${number % 10}`) });
    await allWaiting(grown);
    note('mib', peakMib(node.program));
    await node.stop();
    await node.deleteDataFolder();
    const restart = async () => {
      await switchAll(await node.start(), paths, 'resume');
      await until(() => ledger.delivered > 0, 'a delivery', LONG_WAIT_MS);
    };
    note('restartMs', await timed(restart));
    await ledger.balance();
    return undefined;
  },
};

/** Both sizes get as many messages, so that only the number of hosts differs. */
export const waitingHosts: Growth = {
  usual: 10_000,
  async grow(grown) {
    const { node, size, subscribers, note } = grown;
    const deliverAt = new Date(Date.now() + SCHEDULED_IN_MS).toISOString();
    const urlOf = (host: number) => `http://127.${1 + (host >> 16)}.${(host >> 8) & 255}.${host & 255}:9/`;
    const fields = (number: number) => `${direct(urlOf(number % size))},"deliverAt":"${deliverAt}"`;
    await rate(node.port, subscribers, WARM_UP_SECONDS);
    await fill(node.port, subscribers, 100_000, { fields });
    await allWaiting({ ...grown, size: 100_000 });
    note('mib', peakMib(node.program));
    return undefined;
  },
};

/** The disk that one large message takes in `pending` and in its mirror, while all its subscriptions are paused. */
export const pausedSubscriptions: Growth = {
  usual: 100,
  async grow(grown) {
    const { node, env, stores, size, subscribers, note } = grown;
    const paths = await subscribe(node, subscribers, size, () => ({ tenant: 'all' }));
    await switchAll(node, paths, 'pause');
    const ledger = new Ledger();
    const work = { fields: () => toTenant('all'), payloadBytes: 1_000_000, deliveries: size };
    await flood(node.port, subscribers, ledger, work, () => ledger.undelivered === 0);
    await allWaiting(grown);
    // A clean stop folds the write-ahead file in.
    await node.stop();
    const segments = stores.kafka.nodes.flatMap(({ dataDir }) =>
      readdirSync(dataDir, { recursive: true, encoding: 'utf8' })
        .filter((path) => path.startsWith(`${env.HOOKSTREAM_TOPIC_PREFIX}pending-`) && path.endsWith('.log'))
        .map((path) => join(dataDir, path)),
    );
    const files = [...segments, join(node.dataDir, 'delivery.db')];
    note('diskMib', files.reduce((bytes, file) => bytes + statSync(file).size, 0) / MIB);
    await switchAll(await node.start(), paths, 'resume');
    await ledger.balance();
    return undefined;
  },
};
