import type { IncomingHttpHeaders } from 'node:http';
import { traceOf, type NewMessage, type SignedBody } from '@hookstream/ingest';
import { HookstreamError, LIMITS, type InboundSource } from '@hookstream/model';
import { contentTypeOf } from '../formats/raw.js';
import { Mapper, type Evaluator, type Mapped } from '../map/mapper.js';
import { eventTypeFrom, messageIdFrom } from '../naming.js';
import { LABELS, type HookRequest } from './labels.js';
import { relayedHeaders } from './relayed-headers.js';
import { signatureProblem } from './signatures.js';

/** Throws `FORBIDDEN` unless the sender has signed the request. */
export function verifiedRequest(
  source: InboundSource,
  { headers, sent, decoded, now }: SignedBody & { headers: IncomingHttpHeaders; now: number },
): HookRequest {
  const problemOf = (body: Buffer) => signatureProblem(source, { headers, body, now });
  const problem = problemOf(sent);
  if (problem !== undefined && (decoded === sent || problemOf(decoded) !== undefined)) {
    throw new HookstreamError('FORBIDDEN', problem);
  }
  if (decoded.length > LIMITS.payloadBytes) {
    const message = `The body is ${decoded.length} bytes, and the limit is ${LIMITS.payloadBytes} (1 MiB)`;
    throw new HookstreamError('PAYLOAD_TOO_LARGE', message);
  }
  return { headers, body: decoded };
}

/** What a source makes of a request that it has verified. */
export async function inboundMessage(
  source: InboundSource,
  request: HookRequest,
  expressions: Evaluator,
): Promise<Mapped | { challenge: string }> {
  const { name, tenant, scheme } = source;
  const { headers, body } = request;
  const { id: label, isDoubtful, event, challenge } = LABELS[scheme](request);
  if (challenge !== undefined) return { challenge };
  const id = label ? messageIdFrom(label) : undefined;
  const message: NewMessage = {
    id,
    idScope: name,
    idEndsWithSource: true,
    upstream: isDoubtful ? {} : { id },
    eventType: source.eventType ?? eventTypeFrom(event ? `${name}.${event}` : name),
    source: name,
    tenant,
    payload: body,
    contentType: contentTypeOf(body, headers['content-type']),
    ...traceOf(headers),
  };
  const mapped = source.map ? await new Mapper(source, expressions).apply(message, { headers }) : { message };
  if ('rejected' in mapped) return mapped;
  return { message: { ...mapped.message, headers: relayedHeaders(source, headers, mapped.message.tenant) } };
}
