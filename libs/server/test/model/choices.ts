import fc from 'fast-check';
import { TENANT, type Session } from './session.js';

export interface Command {
  /** How often it is drawn, beside the others. */
  weight: number;
  /** A step shrinks towards the first value of each. */
  choices: Record<string, fc.Arbitrary<unknown>>;
  /** It does not wait for the node to settle after the step before, and needs nothing from history. */
  isAtOnce?: boolean;
  run(session: Session, choices): unknown;
}

export const oneOf = fc.constantFrom;
export const no = undefined;
// Faults lie where things meet, so most steps choose the same host, tenant and type.
export const host = oneOf('a', 'a', 'a', 'b');
export const tenant = oneOf(no, TENANT, TENANT, TENANT, TENANT);
export const type = oneOf(no, no, no, 'y');
export const flag = oneOf(no, true);
/** Counts back from the newest of its kind, and wraps around. */
export const nth = oneOf(no, no, 1, 2, 24);
const pick = <T>(all: T[], place = 0) => all.at(-1 - (place % all.length));
export const live = ({ model }: Session) => model.subscriptions.filter(({ isDeleted }) => !isDeleted);

/** A command on one of the things that `among` gives, which does nothing while there is none. */
export const on =
  <T>(among: (session: Session) => T[], run: (session: Session, one: T, choices) => unknown) =>
  (session: Session, choices) => {
    const one = pick(among(session), choices.nth);
    return one && run(session, one, choices);
  };
export const messages = ({ model }: Session) => model.messages;
