import { MIB, type MessageView, type Transformed } from '@hookstream/model';
import type { Registry } from '@hookstream/registry';
import type { InTime } from './in-time.js';

/** A message may go to thousands of subscriptions, and escaping may make a text six times as long. */
const MAX_ANSWER_BYTES = 7 * MIB;
const bytesOf = (value: unknown) => Buffer.byteLength(JSON.stringify(value));
const LEFT_OUT = { error: 'It was not run: ask for this delivery alone, with subscriptionId' };

/** What was sent is not kept, so each transform is run again, as it is now. */
export async function addTransformed(registry: Registry, message: MessageView, inTime: InTime): Promise<MessageView> {
  if ((message.body ?? message.bodyBase64) === undefined) return message;
  const results = new Map<string, Transformed>();
  let room: number | undefined;
  for (const delivery of message.deliveries) {
    const subscription = registry.subscriptions.get(delivery.endpoint);
    if (subscription?.transform === undefined || subscription.tenant !== message.tenant) continue;
    const { transform, contentType } = subscription;
    const key = `${contentType}\n${transform}`;
    room ??= MAX_ANSWER_BYTES - bytesOf(message);
    const result = room > 0 ? (results.get(key) ?? (await run(transform, contentType, inTime))) : LEFT_OUT;
    results.set(key, result);
    room -= bytesOf(result);
    delivery.transformed = room > 0 ? result : LEFT_OUT;
  }
  return message;
}

async function run(source: string, resultType: string | undefined, inTime: InTime): Promise<Transformed> {
  const result = await inTime((expressions, input) => expressions.transform(source, { ...input, resultType }));
  if (!result) return LEFT_OUT;
  return result.ok
    ? { body: result.value.body.toString(), contentType: result.value.contentType }
    : { error: result.error };
}
