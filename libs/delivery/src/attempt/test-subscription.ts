import { BatchBody, idSource, shapedBody, type Message, type Outcome, type Subscription } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';
import { buildRequest, type RequestDeps } from './build-request.js';

export interface TestMessage {
  eventType: string;
  payload: Buffer;
  contentType: string;
  isHandshake?: boolean;
}

/** Sends one real request, whatever the subscription's status and filter. Its answer changes nothing. */
export async function testSubscription(
  deps: RequestDeps & Pick<WorkerDeps, 'send' | 'expressions'>,
  subscription: Subscription,
  { eventType, payload, contentType, isHandshake }: TestMessage,
): Promise<Outcome> {
  const { send, clock } = deps;
  const recordId = idSource(clock)();
  const id = `test_${recordId}`;
  const now = clock.now();
  const message: Message = {
    recordId,
    id,
    webhookId: id,
    eventType,
    tenant: subscription.tenant,
    acceptedAt: now,
    contentType,
  };
  const made = await shapedBody(deps, subscription, message, payload);
  if (!made.ok) return { kind: 'failed', cause: 'local', error: `The transform failed: ${made.error}`, durationMs: 0 };
  const content = made.value;
  const batch = subscription.batch && new BatchBody(Infinity);
  const sent = batch?.add(message, content) ? batch.finish(message, now) : { message, content };
  return send({ ...buildRequest(deps, sent, subscription, 1), isHandshake });
}
