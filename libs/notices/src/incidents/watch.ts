import { z } from 'zod';

export const failureSchema = z.object({ at: z.number(), status: z.int().optional(), error: z.string() });
export type Failure = z.infer<typeof failureSchema>;

/** The failure of a pull subscription that has had no attempt. */
export const UNPOLLED = 'Nobody has asked for its messages';

const incidentSchema = z.object({
  /** The failure that it began with. */
  since: z.number(),
  /** Later than it opened, if no worker ran at the time. */
  noticedAt: z.number(),
  /** How long the endpoint worked before its latest failures, and since when it works now. */
  wellMs: z.number().optional(),
  wellSince: z.number().optional(),
  /** It is one of very many that began together. */
  isInOutage: z.boolean().optional(),
  /** When it ceased to be. Only a later failure shows that the trouble is the endpoint's own. */
  leftOutageAt: z.number().optional(),
  isMailed: z.boolean().optional(),
});
export type Incident = z.infer<typeof incidentSchema>;

/**
 * What is known of an endpoint in trouble, and what has been told of it. One that is well has no watch.
 *
 *   suspect     it has had no success since a failure
 *   failing     that has lasted for `failingAfterMs`, which opens an incident
 *   mending     it has had a success. Once it has worked for `failingAfterMs` in all, it has recovered. Failing for as
 *               long starts that count again, within the same incident, so an endpoint that flaps makes only one.
 */
export const watchSchema = z.object({
  tenant: z.string().optional(),
  /** The first of the failures in a row, with the type of its message. A pause clears it. */
  run: z.object({ since: z.number(), eventType: z.string().optional(), hasGivenUp: z.boolean().optional() }).optional(),
  /** Its last attempt, if that failed. */
  last: failureSchema.optional(),
  incident: incidentSchema.optional(),
  /** These two are as they were last announced. */
  isDown: z.boolean().optional(),
  isDisabled: z.boolean().optional(),
  /** What its tenant has still to be mailed, beside an open incident. */
  unmailed: z
    .object({ kind: z.enum(['recovered', 'disabled']), at: z.number(), since: z.number().optional() })
    .optional(),
});
export type Watch = z.infer<typeof watchSchema>;

export function isEmpty({ run, incident, isDown, isDisabled, unmailed }: Watch): boolean {
  return !run && !incident && !isDown && !isDisabled && !unmailed;
}

export function afterFailure(watch: Watch, last: Failure, eventType?: string): Watch {
  let { incident } = watch;
  if (incident?.wellSince !== undefined) {
    const wellMs = (incident.wellMs ?? 0) + Math.max(0, last.at - incident.wellSince);
    incident = { ...incident, wellMs, wellSince: undefined };
  }
  // A puller's nacks open its breaker too, and that can be heard of before the journal is read.
  const isEarlier = watch.last?.error === UNPOLLED && last.at < (watch.run?.since ?? 0);
  return { ...watch, run: watch.run && !isEarlier ? watch.run : { since: last.at, eventType }, last, incident };
}

export function afterSuccess(watch: Watch, at: number): Watch {
  const incident = watch.incident && { ...watch.incident, wellSince: watch.incident.wellSince ?? at };
  return { ...watch, run: undefined, last: undefined, incident };
}

/** What the passing of time does. It returns the same object when that is nothing. */
export function afterTime(watch: Watch, now: number, failingAfterMs: number): Watch {
  const { run, incident } = watch;
  if (run && now - run.since >= failingAfterMs) {
    if (!incident) return { ...watch, incident: { since: run.since, noticedAt: now } };
    return incident.wellMs ? { ...watch, incident: { ...incident, wellMs: undefined } } : watch;
  }
  if (incident?.wellSince === undefined) return watch;
  return (incident.wellMs ?? 0) + now - incident.wellSince >= failingAfterMs
    ? { ...watch, incident: undefined }
    : watch;
}
