import { retrySpanMs, type Progress } from '@hookstream/model';
import type { Attempts } from '../attempt/attempts.js';
import { disabled, givenUp, type Result } from '../attempt/result.js';
import type { Given } from '../given.js';
import type { Gate } from './gate.js';
import type { At, Candidate, Picker } from './picker.js';

export type SelectionParts = Pick<Given, 'registry'> & { picker: Picker; attempts: Attempts };

/** A delivery that is taken in order to end it with no attempt. */
export interface Closing {
  id: number;
  why: 'ended' | 'deleted' | 'disabled' | 'expired';
}

export interface Wanted {
  gate: Gate;
  now: number;
  toSend: number;
  toClose: number;
  /** For an open endpoint: a probe that began at this time has failed. */
  downUntil: number | undefined;
}

export interface Selection {
  toSend: number[];
  toClose: Closing[];
}

/** Takes from the mirror what an endpoint's gate lets through, and what has to end. */
export function select(parts: SelectionParts, at: At, wanted: Wanted): Selection {
  const { picker, registry } = parts;
  const { gate, now } = wanted;
  const toClose: Closing[] = [];
  const room = () => wanted.toClose - toClose.length;
  const take = (candidate: Candidate, evenIfPaused = false) => {
    const paused = !evenIfPaused && registry.eventTypes.get(candidate.eventType)?.paused === true;
    if (paused) picker.pause(candidate);
    else picker.take(candidate);
    return !paused;
  };
  const close = (why: Closing['why'], candidates: Candidate[]) => {
    for (const found of candidates)
      if (take(found, why === 'ended' || why === 'deleted')) toClose.push({ id: found.id, why });
  };

  close('ended', picker.find('ended', at, now, room()));
  if (gate.state === 'deleted') close('deleted', picker.find('any', at, now, room()));
  // One that is scheduled for later waits, or its replay would be early.
  if (gate.state === 'disabled') close('disabled', picker.find('begun', at, now, room()));
  if (gate.state === 'open' && wanted.downUntil !== undefined) {
    for (const { dueBy, types, among } of expiries(parts, at, gate.openedAt, wanted.downUntil)) {
      close('expired', picker.findOfTypes(at, dueBy, room(), types, among));
    }
  }
  const order = gate.state === 'clear' ? 'due' : gate.state === 'open' ? 'leastTried' : undefined;
  const due = order ? picker.find(order, at, now, wanted.toSend) : [];
  return { toClose, toSend: due.filter((candidate) => take(candidate)).map(({ id }) => id) };
}

/** For each retry policy in force: which deliveries have been due, with the endpoint open, for its whole span. */
function expiries({ registry, attempts }: SelectionParts, { endpoint }: At, openedAt: number, downUntil: number) {
  const subscription = registry.subscriptions.get(endpoint);
  // A subscription that was just resumed or mended starts afresh.
  const since = Math.max(openedAt, subscription?.updatedAt ?? 0);
  const special = [...registry.eventTypes.values()].filter((type) => type.retry).map((type) => type.name);
  return [undefined, ...special]
    .map((type) => ({
      dueBy: downUntil - retrySpanMs(attempts.policyOf(type, subscription)),
      types: type === undefined ? special : [type],
      among: type !== undefined,
    }))
    .filter(({ dueBy }) => dueBy >= since);
}

/** Nothing, when the delivery's end is already recorded. */
export function resultOfClosing(why: Closing['why'], progress: Progress): Result | undefined {
  if (progress.end === 'settled') return undefined;
  if (progress.end === 'cancelled' || why === 'ended' || why === 'deleted') return { status: 'cancelled', progress };
  if (why === 'disabled') return disabled(progress);
  return givenUp('expired', progress, progress.lastError ?? 'The endpoint was down for the whole retry span');
}
