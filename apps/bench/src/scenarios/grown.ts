import { z } from 'zod';
import type { Node } from '@hookstream/e2e/node';
import type { Environment } from '@hookstream/e2e/program';
import type { Work } from '../load/drive.js';
import type { Subscribers } from '../load/subscribers.js';
import { percentile } from '../report/results.js';
import type { Stores } from '../systems/stores.js';
import { call } from '../systems/systems.js';

export const WARM_UP_SECONDS = 3;
export const LONG_WAIT_MS = 300_000;

export interface Grown {
  node: Node;
  env: Environment;
  stores: Stores;
  size: number;
  subscribers: Subscribers;
  note: (figure: string, value: number) => void;
}

/** Brings a fresh node to a size, and returns the work at which its rate is to be measured. */
export interface Growth {
  usual: number;
  /** By default, ten times the usual size. */
  large?: number;
  /** Its target is a bound and no ratio, so the usual size is left out. */
  largeOnly?: boolean;
  grow(grown: Grown): Promise<Work | undefined> | Work;
  after?(grown: Grown): Promise<void> | void;
}

const statusSchema = z.object({ backlog: z.number() });
export const status = async (node: Node) => statusSchema.parse(await call(node, 'GET', '/v1/status'));

export async function timed(work: () => Promise<unknown>): Promise<number> {
  const since = performance.now();
  await work();
  return performance.now() - since;
}

/** The median time from a process's start until it is ready. */
export async function startUpMs(node: Node): Promise<number> {
  const times = [];
  for (let start = 0; start < 3; start++) {
    await node.stop();
    times.push(await timed(() => node.start()));
  }
  return percentile(times, 0.5);
}

export const sizesOf = ({ usual, large = 10 * usual }: Growth) => [usual, large];
