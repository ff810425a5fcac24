import { inspect } from 'node:util';
import fc from 'fast-check';
import { COMMANDS, type Step } from './commands.js';
import { Session } from './session.js';

async function perform(session: Session, [name, choices = {}]: Step) {
  if (!COMMANDS[name].isAtOnce) await session.observe();
  await COMMANDS[name].run(session, choices);
}

async function inSession(work: (session: Session) => Promise<void>) {
  const session = await Session.start();
  try {
    await work(session);
    await session.finish();
  } finally {
    await session.close();
  }
}

/** Rejects if the node and the model disagree. A script always runs the same way. */
export const play = (script: Step[]) =>
  inSession(async (session) => {
    for (const step of script) await perform(session, step);
  });

function commandOf(name: string) {
  return fc.record(COMMANDS[name].choices).map((choices): fc.AsyncCommand<Step[], Session> => {
    const step: Step = [name, JSON.parse(JSON.stringify(choices))];
    return { check: () => true, run: (played, session) => (played.push(step), perform(session, step)) };
  });
}

const anyCommand = fc.oneof(
  ...Object.entries(COMMANDS).map(([name, { weight }]) => ({ arbitrary: commandOf(name), weight })),
);
const some = (name: string, maxLength: number) => fc.array(commandOf(name), { minLength: 1, maxLength });

/** Plays so many random scripts. The first that fails is shrunk, and thrown in the form that `scripts.ts` keeps. */
export async function explore(count: number, seed: number) {
  // Little happens until there is a subscription, a receiver in trouble and something to send.
  const parts = [
    some('subscribe', 2),
    some('answer', 1),
    some('post', 2),
    fc.commands([anyCommand], { maxCommands: 16, size: 'max' }),
  ];
  let script: Step[];
  const property = fc.asyncProperty(fc.tuple(...parts), async (commands) => {
    const played: Step[] = [];
    await inSession((real) =>
      fc.asyncModelRun(
        () => ({ model: played, real }),
        commands.flatMap((part) => [...part]),
      ),
    ).catch((error) => {
      script = played;
      throw error;
    });
  });
  const { failed, numRuns, errorInstance } = await fc.check(property, { numRuns: count, seed, unbiased: true });
  if (!failed) return;
  // fast-check keeps a command of each part, needed or not.
  let cause = errorInstance;
  for (const step of script) {
    const rest = script.filter((other) => other !== step);
    await play(rest).catch((error) => ([script, cause] = [rest, error]));
  }
  const steps = script.map((step) => `    ${inspect(step, { breakLength: Infinity })},\n`).join('');
  const heading = `Script ${numRuns} of seed ${seed} failed. Once it is mended, keep this in scripts.ts:`;
  throw new Error(`${heading}\n\n  'what should hold': [\n${steps}  ],\n\n${cause.message}`, { cause });
}
