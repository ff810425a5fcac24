import { hash } from 'node:crypto';
import { z } from 'zod';
import { deadLetterIdOf, sourceLetterType, type DeadLetter, type InboundSource } from '@hookstream/model';
import type { Keyring } from '@hookstream/registry';
import { LABELS, type HookRequest } from './labels.js';

const SEALED = 'hookstream-sealed';
const headersSchema = z.record(z.string(), z.union([z.string(), z.array(z.string())]));

/** The dead letter of a request that made no message. Its value is the body, and its headers are sealed. */
export function letterOfRequest(
  source: InboundSource,
  request: HookRequest,
  { cause, at, nonce, keyring }: { cause: string; at: number; nonce: string; keyring: Keyring },
): DeadLetter {
  const eventType = sourceLetterType(source.name);
  const topic = `/inbound/${source.name}`;
  const sealed = Buffer.from(keyring.seal(JSON.stringify(request.headers))).toString('base64');
  const { id, isDoubtful } = LABELS[source.scheme](request);
  return {
    // The sender's repeats make one letter.
    id: deadLetterIdOf(`${eventType}/${id || nonce}/${isDoubtful ? hash('sha256', request.body) : ''}`),
    eventType,
    at,
    reason: 'rejected',
    attempts: 0,
    lastError: `The request to ${topic} was refused: ${cause}.`,
    origin: { topic, partition: 0, offset: 0, headers: { [SEALED]: sealed } },
  };
}

/** No topic's name has a slash. */
export const isOfRequest = ({ origin }: DeadLetter) => origin?.topic.startsWith('/') ?? false;

export function requestIn({ origin }: DeadLetter, body: Buffer, keyring: Keyring): HookRequest {
  const sealed = Buffer.from(origin?.headers?.[SEALED] ?? '', 'base64').toString();
  return { headers: headersSchema.parse(JSON.parse(keyring.open(sealed))), body };
}
