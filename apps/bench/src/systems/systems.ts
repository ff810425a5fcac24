import { randomBytes } from 'node:crypto';
import { fileURLToPath } from 'node:url';
import { Node } from '@hookstream/e2e/node';
import { Program, ROOT, type Environment } from '@hookstream/e2e/program';
import { freePort, uniquePrefix } from '@hookstream/testkit';
import { TENANT } from '../load/drive.js';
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

export const HIGH_LIMITS = { messagesPerSecond: 1_000_000, waiting: 1_000_000 };

/** The settings that the nodes of one installation share: the defaults, under a prefix of its own. */
export function installation(log: 'kafka' | 'embedded', { kafka, tls }: Stores): Environment {
  const broker = { KAFKA_BROKERS: kafka.brokers.join(), HOOKSTREAM_MASTER_KEY: randomBytes(32).toString('base64') };
  return {
    HOOKSTREAM_TOPIC_PREFIX: uniquePrefix(),
    NODE_EXTRA_CA_CERTS: tls.caFile,
    ...(log === 'kafka' ? broker : {}),
  };
}

/** `command` is that of an earlier release. */
export async function startHookstream(env: Environment, command?: string): Promise<Node> {
  const node = new Node(await freePort(), env);
  node.command = command;
  await node.start();
  await call(node, 'PUT', `/v1/tenants/${TENANT}`, { limits: HIGH_LIMITS });
  return node;
}

export async function startSystem(name: SystemName, stores: Stores): Promise<System> {
  if (name === 'kafka' || name === 'embedded') return startHookstream(installation(name, stores));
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
