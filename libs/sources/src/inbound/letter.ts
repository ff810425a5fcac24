import { hash } from 'node:crypto';
import { z } from 'zod';
import {
  deadLetterIdOf,
  letterWithSealed,
  sealedOfLetter,
  sourceLetterType,
  type DeadLetter,
  type InboundSource,
} from '@hookstream/model';
import type { Keyring } from '@hookstream/registry';
import { LABELS, type HookRequest } from './labels.js';

const headersSchema = z.record(z.string(), z.union([z.string(), z.array(z.string())]));

/** The dead letter of a request that made no message. Its value is the body, and its headers are sealed. */
export function letterOfRequest(
  source: InboundSource,
  request: HookRequest,
  { cause, at, nonce, keyring }: { cause: string; at: number; nonce: string; keyring: Keyring },
): DeadLetter {
  const eventType = sourceLetterType(source.name);
  const topic = `/inbound/${source.name}`;
  const { id, isDoubtful } = LABELS[source.scheme](request);
  const letter: DeadLetter = {
    // The sender's repeats make one letter.
    id: deadLetterIdOf(`${eventType}/${id || nonce}/${isDoubtful ? hash('sha256', request.body) : ''}`),
    eventType,
    at,
    reason: 'rejected',
    attempts: 0,
    lastError: `The request to ${topic} was refused: ${cause}.`,
    origin: { topic, partition: 0, offset: 0 },
  };
  return letterWithSealed(letter, keyring.seal(JSON.stringify(request.headers)));
}

/** No topic's name has a slash. */
export const isOfRequest = ({ origin }: DeadLetter) => origin?.topic.startsWith('/') ?? false;

export function requestIn(letter: DeadLetter, body: Buffer, keyring: Keyring): HookRequest {
  return { headers: headersSchema.parse(JSON.parse(keyring.open(sealedOfLetter(letter) ?? ''))), body };
}
