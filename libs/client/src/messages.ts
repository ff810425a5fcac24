import type {
  CancelRequest,
  ChangedMessage,
  DeliveryChoice,
  MessageChoice,
  MessageLookup,
  MessageQuery,
  MessageSummary,
  MessageView,
  ResendRequest,
  RetryRequest,
} from '@hookstream/model';
import { startOperation, type Started, type StartOptions } from './operations.js';
import { Listing } from './paging.js';
import { path, type Transport } from './transport.js';

/** An `id` is a message's `ref`, which names it alone. Its own id or `webhook-id` means the newest that has it. */
export class Messages extends Listing<MessageSummary, MessageQuery> {
  constructor(transport: Transport) {
    super(transport, '/v1/messages');
  }

  /** With its payload, and what each subscriber answered. */
  get(id: string, query: MessageLookup = {}): Promise<MessageView> {
    return this.transport.request('GET', path`/v1/messages/${id}`, { query });
  }

  /** Sends it again, with the same `webhook-id`. */
  resend(id: string, { subscriptionId, only, ...query }: MessageChoice & ResendRequest = {}): Promise<ChangedMessage> {
    return this.transport.request('POST', path`/v1/messages/${id}/resend`, { query, body: { subscriptionId, only } });
  }

  /** Makes its waiting retries due now, and lifts the holds on them. */
  retry(id: string, { subscriptionId, ...query }: MessageChoice & DeliveryChoice = {}): Promise<ChangedMessage> {
    return this.transport.request('POST', path`/v1/messages/${id}/retry`, { query, body: { subscriptionId } });
  }

  /** Ends its waiting deliveries. */
  cancel(id: string, { subscriptionId, ...query }: MessageChoice & DeliveryChoice = {}): Promise<ChangedMessage> {
    return this.transport.request('POST', path`/v1/messages/${id}/cancel`, { query, body: { subscriptionId } });
  }

  /** Starts an operation over every waiting delivery that matches. `{}` is all. */
  cancelAll<const Body extends CancelRequest>(body: Body, options?: StartOptions): Promise<Started<Body>> {
    return startOperation(this.transport, '/v1/messages/cancel', body, options);
  }

  /** Starts an operation that makes every waiting retry that matches due now. `{}` is all. */
  retryAll<const Body extends RetryRequest>(body: Body, options?: StartOptions): Promise<Started<Body>> {
    return startOperation(this.transport, '/v1/messages/retry', body, options);
  }
}
