import { parseBatch, parseMessage, type Intake, type NewMessage, type RequestContext } from '@hookstream/ingest';
import {
  batchRequestSchema,
  batchResponseSchema,
  sendRequestSchema,
  sendResponseSchema,
  type Clock,
} from '@hookstream/model';
import { route, type Incoming, type Route } from '../route.js';

export interface SendingDeps extends Pick<RequestContext, 'urlProblem'> {
  intake: Pick<Intake, 'accept' | 'withinShare'>;
  clock: Clock;
}

export function sendingRoutes({ intake, clock, urlProblem }: SendingDeps): Route[] {
  const contextOf = ({ caller, headers }: Pick<Incoming, 'caller' | 'headers'>): RequestContext => {
    return { caller, headers, now: clock.now(), urlProblem };
  };
  const accept = ({ caller }: Pick<Incoming, 'caller'>, messages: NewMessage[], isBatch = false) =>
    intake.withinShare(caller.tenant, messages, () => intake.accept(messages, isBatch, caller.tenant));
  return [
    route({
      method: 'post',
      path: '/webhook',
      name: 'send',
      summary: 'Send a message. The answer comes once the log has it',
      scope: 'send',
      tenantKeys: true,
      idempotencyKey: 'The id of a message that has none, so that a repeat is delivered once',
      rawBody: sendRequestSchema,
      response: sendResponseSchema,
      async handle(call) {
        const [id = ''] = await accept(call, [parseMessage(await call.text(), contextOf(call))]);
        return { success: true as const, id };
      },
    }),
    route({
      method: 'post',
      path: '/webhook/batch',
      name: 'sendBatch',
      summary: 'Send up to 1,000 messages. One invalid message refuses them all',
      scope: 'send',
      tenantKeys: true,
      idempotencyKey: 'A message with no id gets `<key>:<index>`, so that a repeat is delivered once',
      rawBody: batchRequestSchema,
      response: batchResponseSchema,
      async handle(call) {
        return {
          success: true as const,
          ids: await accept(call, parseBatch(await call.text(), contextOf(call)), true),
        };
      },
    }),
  ];
}
