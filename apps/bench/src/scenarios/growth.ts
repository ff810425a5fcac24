import { statSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { direct, fill, rate, type Work } from '../load/drive.js';
import { Subscribers } from '../load/subscribers.js';
import { call, HIGH_LIMITS, installation, startHookstream } from '../systems/systems.js';
import { cpuShare, peakMib, rested } from '../systems/usage.js';
import { waitingPullers } from './batches-and-pull.js';
import type { Bench } from './bench.js';
import { subjects } from './encryption.js';
import { clickhouse } from './growth-of-clickhouse.js';
import { downEndpoint, nodes, registryChanges } from './growth-of-cluster.js';
import { pausedSubscriptions, waitingDeliveries, waitingHosts } from './growth-of-waiting.js';
import { sizesOf, startUpMs, timed, WARM_UP_SECONDS, type Grown, type Growth } from './grown.js';
import { inTurns, subscribe, toTenant } from './subscriptions.js';

export const GROWTH: Record<string, Growth> = {
  subscriptions: {
    usual: 1000,
    async grow({ node, size, subscribers }) {
      await subscribe(node, subscribers, size, (index) => ({ tenant: `t${index}` }));
      return { fields: (number) => toTenant(`t${number % size}`) };
    },
  },
  tenants: {
    usual: 1000,
    async grow({ node, size, subscribers }) {
      await inTurns(size, (index) => call(node, 'PUT', `/v1/tenants/t${index}`, { limits: HIGH_LIMITS }));
      await subscribe(node, subscribers, size, (index) => ({ tenant: `t${index}` }));
      return { fields: (number) => toTenant(`t${number % size}`) };
    },
    after: async ({ node, note }) => note('startMs', await startUpMs(node)),
  },
  down: downEndpoint,
  pullers: waitingPullers,
  changes: registryChanges,
  nodes,
  clickhouse,
  subjects,
  history: {
    usual: 30_000,
    async grow({ node, size, subscribers, note }) {
      await (await fill(node.port, subscribers, size, { maxUndelivered: 2000 })).balance();
      await rested(node.program);
      for (const file of ['history.db', 'delivery.db'])
        note(`${file} bytes each`, statSync(join(node.dataDir, file)).size / size);
      return {};
    },
    async after({ node, note }) {
      const hourAgo = new Date(Date.now() - 3_600_000).toISOString();
      const common = [
        '',
        'eventType=bench',
        'status=delivered',
        `since=${hourAgo}`,
        'eventType=bench&status=delivered',
      ];
      const rare = [
        'eventType=none',
        'tenant=none',
        'subscriptionId=none',
        'status=dead',
        `until=${hourAgo}`,
        'eventType=bench&status=dead',
      ];
      let slowestMs = 0;
      for (const query of [...common, ...rare]) {
        slowestMs = Math.max(slowestMs, await timed(() => call(node, 'GET', `/v1/messages?${query}`)));
      }
      note('pageMs', slowestMs);
    },
  },
  waiting: waitingDeliveries,
  hosts: waitingHosts,
  paused: pausedSubscriptions,
  types: {
    usual: 20,
    async grow({ node, size, subscribers }) {
      for (let type = 0; type < size; type++) await call(node, 'PUT', `/v1/event-types/type${type}`, {});
      return { fields: (number) => direct(subscribers.urlFor(number), `type${number % size}`) };
    },
    async after({ node, note }) {
      await delay(5000);
      note('idle', await cpuShare(node.program, 5000));
    },
  },
  origins: {
    usual: 100,
    grow: ({ size, subscribers }) => ({ fields: (number) => direct(subscribers.urlFor(number, size)) }),
    async after({ node, size, subscribers, note }) {
      await rate(node.port, subscribers, 1, { fields: (number) => direct(subscribers.urlFor(number, size)) });
      note('sockets', subscribers.sockets.size);
    },
  },
  matches: {
    usual: 100,
    async grow({ node, size, subscribers }) {
      await subscribe(node, subscribers, size, () => ({ tenant: 'all' }));
      return { fields: () => toTenant('all'), deliveries: size };
    },
  },
  payload: {
    usual: 10,
    grow: ({ size }) => ({ payloadBytes: size * 1024 }),
    after: ({ node, note }) => note('mib', peakMib(node.program)),
  },
};

/** Runs a scenario on two nodes, at its usual size and at the large one. The two take turns. */
export async function grow(bench: Bench, name: string, growth: Growth): Promise<void> {
  const sizes: (Grown & { work: Work | undefined })[] = [];
  for (const size of sizesOf(growth).slice(growth.largeOnly ? 1 : 0)) {
    const env = installation('kafka', bench.stores);
    const node = await startHookstream(env);
    const subscribers = await Subscribers.start(name === 'origins' ? size : 10);
    const grown = {
      node,
      env,
      stores: bench.stores,
      size,
      subscribers,
      note: bench.note.bind(bench, `${name} ${size}`),
    };
    const work = await growth.grow(grown);
    if (work) await rate(node.port, subscribers, WARM_UP_SECONDS, work);
    if (work) await rested(node.program);
    else await node.kill();
    sizes.push({ ...grown, work });
  }
  for (let run = 0; run < bench.runs; run++) {
    for (const { node, subscribers, work, note } of sizes) {
      if (!work) continue;
      note('rate', await rate(node.port, subscribers, bench.seconds, work));
      await rested(node.program);
    }
  }
  for (const grown of sizes) {
    await growth.after?.(grown);
    await grown.node.kill();
    grown.subscribers.close();
  }
}
