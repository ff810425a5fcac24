import { countWaits, type ActionOutcome, type LeftOut, type Wait } from '@hookstream/model';

const NAMED_ENDPOINTS = 10;
const DETAILS: Record<LeftOut['cause'], string> = {
  delivered: 'the endpoint has the message',
  under_way: 'the message is already on its way there',
  cancelled: 'the delivery was already cancelled',
  disabled: 'the subscription is disabled',
  removed: 'the subscription is deleted, or may no longer have the message',
  filter: "the subscription's filter turns the message down",
};

export type PassedOver = [endpoint: string, cause: LeftOut['cause']];

/** `waits` has an entry for each delivery that the action started or brought forward: what it waits for, if anything. */
export function outcomeOf(waits: (Wait | undefined)[], passed: PassedOver[] = [], cancelled = 0): ActionOutcome {
  const leftOut = [...new Set(passed.map(([, cause]) => cause))].map((cause) => {
    const endpoints = passed.flatMap(([endpoint, why]) => (why === cause ? endpoint : []));
    return { cause, detail: DETAILS[cause], count: endpoints.length, endpoints: endpoints.slice(0, NAMED_ENDPOINTS) };
  });
  const waiting = waits.filter((wait) => wait !== undefined);
  return { sent: waits.length - waiting.length, cancelled, waiting: countWaits(waiting), leftOut };
}
