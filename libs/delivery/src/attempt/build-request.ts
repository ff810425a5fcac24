import { joinUrl, secretsInForce } from '@hookstream/model';
import type { AttemptRequest, Message, Subscription } from '@hookstream/model';
import type { WorkerDeps } from '../deps.js';

export type Content = Pick<AttemptRequest, 'body' | 'contentType'>;

export type RequestDeps = Pick<WorkerDeps, 'registry' | 'clock'> & { settings: { timeoutMs: number } };

/** `to` is the origin of the message's own URL, or a subscription as it is now, and not as it was at acceptance. */
export function buildRequest(
  { registry, clock, settings }: RequestDeps,
  { message, content }: { message: Message; content: Content },
  to: Subscription | string,
  attempt: number,
): AttemptRequest {
  const opened = registry.vault.secretsOf(message);
  const subscription = typeof to === 'string' ? undefined : to;
  const origin = subscription?.consent?.origin;
  const headers = mergeHeaders(opened.headers, subscription?.headers);
  return {
    url: subscription ? (subscription.url ?? '') : joinUrl(message.url ?? '', opened),
    secretUrl: subscription ? subscription.secretUrl : (message.secretUrl ?? false),
    method: subscription?.method ?? message.method ?? 'POST',
    headers: origin === undefined ? headers : { ...headers, 'webhook-request-origin': origin },
    contentType: content.contentType,
    body: content.body,
    webhookId: message.webhookId,
    messageId: message.id,
    eventType: message.eventType,
    tenant: message.tenant,
    subscriptionId: subscription?.id,
    attempt,
    traceparent: message.traceparent,
    tracestate: message.tracestate,
    timeoutMs: subscription?.timeoutMs ?? settings.timeoutMs,
    secrets: typeof to === 'string' ? [registry.signingSecretFor(to)] : secretsInForce(to, clock.now()),
    signature: subscription?.signature,
    auth: subscription?.auth,
    tls: subscription?.tls,
  };
}

/** The subscription's header wins over the message's of the same name, in any letter case. */
function mergeHeaders(ofMessage: AttemptRequest['headers'], ofSubscription: AttemptRequest['headers']) {
  if (!ofMessage || !ofSubscription) return ofMessage ?? ofSubscription;
  const all = [...Object.entries(ofMessage), ...Object.entries(ofSubscription)];
  return Object.fromEntries(new Map(all.map((header) => [header[0].toLowerCase(), header])).values());
}
