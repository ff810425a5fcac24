import { Push, type PushDeps } from '@hookstream/delivery';
import type { AttemptRequest, Delivery, Outcome, Send } from '@hookstream/model';

/**
 * Makes of a delivery the request that a push would send, by pushing it to nowhere. So whatever filters, shapes or opens
 * a push does the same for a pull. `around` is what else a request passes on its way out.
 */
export function requestMaker(deps: Omit<PushDeps, 'send'>, around: (send: Send) => Send = (send) => send) {
  const caught = new WeakMap<Outcome, AttemptRequest>();
  const send = around((request) => {
    const outcome: Outcome = { kind: 'answered', statusCode: 200, response: '', durationMs: 0 };
    caught.set(outcome, request);
    return Promise.resolve(outcome);
  });
  const push = new Push({ ...deps, send });
  return async (delivery: Delivery, payload: Buffer, attempt: number): Promise<AttemptRequest | undefined> => {
    const [sent] = await push.send([{ delivery, payload, progress: { attempts: attempt - 1, dueAt: 0 } }]);
    return sent && 'outcome' in sent.report ? caught.get(sent.report.outcome) : undefined;
  };
}
