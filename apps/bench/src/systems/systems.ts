import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { Node } from '@hookstream/e2e/node';
import { Program, ROOT } from '@hookstream/e2e/program';
import { freePort, uniquePrefix } from '@hookstream/testkit';
import type { Stores } from './stores.js';

export const SYSTEMS = {
  relay: 'Relay',
  pipe: 'Bare pipe',
  kafka: 'Hookstream on Kafka',
  embedded: 'Hookstream, embedded',
  bullmq: 'BullMQ',
  naive: 'Naive',
};
export type SystemName = keyof typeof SYSTEMS;

export interface System {
  port: number;
  program: Program;
}

/** The built command with its defaults, under a prefix of its own. */
export async function startHookstream(log: 'kafka' | 'embedded', { kafka }: Stores): Promise<Node> {
  const broker = { KAFKA_BROKERS: kafka.brokers.join(), HOOKSTREAM_MASTER_KEY: randomBytes(32).toString('base64') };
  return new Node(await freePort(), {
    HOOKSTREAM_TOPIC_PREFIX: uniquePrefix(),
    ...(log === 'kafka' ? broker : {}),
  }).start();
}

export async function startSystem(name: SystemName, stores: Stores): Promise<System> {
  if (name === 'kafka' || name === 'embedded') return startHookstream(name, stores);
  const port = await freePort();
  const store = name === 'bullmq' ? String(stores.redisPort) : stores.kafka.brokers.join();
  const entry = fileURLToPath(new URL('baseline.js', import.meta.url));
  const program = new Program(process.execPath, [entry, name, String(port), store], { cwd: ROOT });
  await program.printed(/^ready/m);
  return { port, program };
}

/** Calls Hookstream's API, and throws unless it succeeds. */
export async function call(node: Node, method: string, path: string, body?: object): Promise<unknown> {
  const answer = await node.call(method, path, body);
  if (answer.status >= 300) throw new Error(`${method} ${path} answered ${answer.status}: ${answer.text}`);
  return answer.body;
}
