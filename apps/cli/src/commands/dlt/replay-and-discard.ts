import { ApiError, type Hookstream } from '@hookstream/client';
import { BULK_FLAGS, changeInBulk, type Counted } from '../../remote/bulk.js';
import { remoteCommand } from '../../remote/command.js';
import { CommandError } from '../../remote/errors.js';
import { text, toggle, type FlagValues } from '../../remote/flags.js';
import { rateFlag } from '../../remote/shared-flags.js';
import { LETTER_FLAGS } from './flags.js';

type Filter = FlagValues<typeof LETTER_FLAGS>;

async function choose(api: Hookstream, ids: string[], filter: Filter, state: 'open' | 'discarded') {
  for (const id of ids) {
    const letter = await api.deadLetters.get(id).catch((error: unknown) => {
      throw error instanceof ApiError && error.code === 'NOT_FOUND'
        ? new CommandError(`There is no dead letter ${id}.`)
        : error;
    });
    if (letter.state !== state) throw new CommandError(`${id} is ${letter.state}, not ${state}.`);
  }
  return ids.length > 0 ? { ...filter, ids } : filter;
}

export const replay = () =>
  remoteCommand({
    usage: 'replay [id...]',
    about: 'send dead letters again: those named, or all that match',
    examples: [
      'dlt replay --since 2h --rate 100',
      'dlt replay --endpoint https://old.example.com --to https://example.com/hooks --yes',
    ],
    flags: {
      ...LETTER_FLAGS,
      discarded: toggle('--discarded', 'take the discarded ones, instead of the open ones'),
      ratePerSecond: rateFlag,
      webhookUrl: text('--to <url>', 'a corrected URL, for messages that were sent with their own'),
      ...BULK_FLAGS,
    },
    async run({ api, out, args, flags: { dryRun, yes, noWait, discarded, ratePerSecond, webhookUrl, ...filter } }) {
      const state = discarded ? 'discarded' : 'open';
      const body = { ...(await choose(api, args, filter, state)), state, ratePerSecond, webhookUrl } as const;
      const plan = await api.deadLetters.replayAll({ ...body, dryRun: true });
      const start = (counted: Counted) => api.deadLetters.replayAll({ ...body, ...counted });
      await changeInBulk(
        { api, out },
        { dryRun, noWait, yes: yes || args.length === 1 },
        { kind: 'replay', plan, start },
      );
    },
  });

export const discard = () =>
  remoteCommand({
    usage: 'discard [id...]',
    about: 'take dead letters off the open list: those named, or all that match',
    examples: ['dlt discard --event-type order.test --until 7d'],
    flags: { ...LETTER_FLAGS, ...BULK_FLAGS },
    async run({ api, out, args, flags: { dryRun, yes, noWait, ...filter } }) {
      const body = await choose(api, args, filter, 'open');
      const plan = await api.deadLetters.discardAll({ ...body, dryRun: true });
      const start = (counted: Counted) => api.deadLetters.discardAll({ ...body, ...counted });
      await changeInBulk(
        { api, out },
        { dryRun, noWait, yes: yes || args.length === 1 },
        { kind: 'discard', plan, start },
      );
    },
  });
