import { Problems, sleep, within, type PulledMessage } from '@hookstream/model';
import { Pulls, requestMaker } from '@hookstream/pull';
import { Process } from './time.js';
import type { World } from './world.js';

export const WAIT_MS = 20_000;
const RETRY_MS = 300;

/** The part of a node that takes pullers' calls. */
export function pullsOf({ logger, settings, subscribers }: World, parts) {
  const deps = { ...parts, logger, settings, expressions: subscribers.expressions(parts.clock) };
  const makeRequest = requestMaker({ ...deps, problems: new Problems(deps) });
  return new Pulls({ ...deps, makeRequest, headersOf: ({ webhookId }) => ({ 'webhook-id': webhookId }) });
}

/**
 * Pulls a subscription through whichever node a load balancer picks, and hands each message to the simulated subscriber
 * at `urlOf()`. A 2xx is acked and any other answer nacked, and one that hangs lets its lease run out.
 */
export class Puller {
  private readonly process: Process;

  constructor(
    private readonly world: World,
    private readonly id: string,
    private readonly options: {
      nodes: () => { pulls?: Pulls; process?: Process; calls: Set<Promise<unknown>> }[];
      urlOf: () => string;
      max?: number;
    },
  ) {
    this.process = new Process(world.time);
    void this.run();
  }

  stop() {
    this.process.state = 'dead';
  }

  private async run() {
    const asked = { max: this.options.max ?? 100, waitMs: WAIT_MS, leaseMs: this.world.settings.timeoutMs };
    for (;;) {
      const messages = await this.call((pulls, subscription) => pulls.receive(subscription, asked));
      if (!messages) return;
      for (const message of messages) void this.handle(message, asked.leaseMs);
      // A node that is stopping answers at once.
      if (messages.length === 0) await sleep(this.process, 1);
    }
  }

  private async handle({ receipt, id, attempt, headers, body }: PulledMessage, timeoutMs: number) {
    const request = { url: this.options.urlOf(), messageId: id, webhookId: headers['webhook-id'], attempt, timeoutMs };
    const answered = this.world.subscribers.send({ ...request, body: Buffer.from(body) }, this.process);
    // A nack tells no status.
    const arrival = this.world.subscribers.arrivals.at(-1);
    if (arrival.status > 200) arrival.status = 500;
    const outcome = await answered;
    if (outcome.kind === 'failed' && outcome.cause === 'timeout') return;
    const verdict = outcome.kind === 'answered' && outcome.statusCode === 200 ? 'ack' : 'nack';
    await this.call((pulls, subscription) => pulls.settle(subscription, verdict, [receipt]));
  }

  /** Tries until a node answers. Nothing, once the subscription is gone. */
  private async call<T>(work: (pulls: Pulls, subscription) => Promise<T>) {
    const { world, process } = this;
    for (let subscription; (subscription = world.registry.subscriptions.get(this.id));) {
      const nodes = this.options.nodes().filter((node) => node.pulls && node.process?.state === 'running');
      if (nodes.length === 0) {
        await sleep(process, 10 * RETRY_MS);
        continue;
      }
      const { pulls, process: ofNode, calls } = world.time.pick(nodes);
      let answer: T | undefined;
      const answered = work(pulls, subscription).then(
        (value) => Boolean((answer = value)),
        (error) => {
          if (!['HookstreamError', 'LogError'].includes(error.name)) world.errors.push(error);
          return false;
        },
      );
      calls.add(answered);
      void answered.then(() => calls.delete(answered));
      // The connection of a node that dies is reset.
      for (let hasEnded; hasEnded === undefined && ofNode.state !== 'dead';)
        hasEnded = await within(process, 3000, answered, () => undefined);
      if (answer) return answer;
      await sleep(process, RETRY_MS);
    }
  }
}
