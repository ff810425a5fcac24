import {
  fieldError,
  HookstreamError,
  type DeadLetterGroups,
  type DeadLetterSummary,
  type DeadLetterView,
} from '@hookstream/model';
import type { Actor, Context } from './context.js';
import { bodyViewOf, Payloads } from './payloads.js';
import { Outbox } from './redelivery/outbox.js';
import { replayLetter } from './redelivery/replay.js';
import {
  letterCursorOf,
  letterSummaryOf,
  type LetterCursor,
  type LetterFilter,
  type LetterRow,
} from './tables/letters.js';
import { LETTER_FEEDS } from './thread/indexer.js';

/** One letter, which must be the tenant's if one is given. */
export interface LetterChoice {
  id: string;
  tenant?: string | undefined;
}

/** Dead letters, read in lists or dealt with one at a time. Doing so by filter is an operation. */
export class DeadLetters {
  constructor(private readonly context: Context) {}

  async list(filter: LetterFilter, after: LetterCursor | undefined, limit: number) {
    const { index } = this.context;
    await index.catchUp(LETTER_FEEDS);
    const rows = await index.ask('letters', filter, { order: 'newest', after, limit });
    return rows.map((row) => ({ item: letterSummaryOf(row), cursor: letterCursorOf(row) }));
  }

  async groups(filter: LetterFilter): Promise<DeadLetterGroups> {
    await this.context.index.catchUp(LETTER_FEEDS);
    return this.context.index.ask('groupLetters', filter);
  }

  async get(choice: LetterChoice): Promise<DeadLetterView> {
    const { index, log, registry } = this.context;
    const row = await this.find(choice, await index.catchUp(LETTER_FEEDS));
    const found = await new Payloads(log, registry).ofLetter(row);
    const { webhookId, contentType } = found?.letter.delivery?.message ?? {};
    return { ...letterSummaryOf(row), webhookId, contentType, ...bodyViewOf(found?.payload) };
  }

  /** A discarded letter may still be replayed. */
  async replay(choice: LetterChoice, webhookUrl: string | undefined, actor: Actor): Promise<DeadLetterSummary> {
    const { index, log, registry } = this.context;
    await index.requireCurrent(LETTER_FEEDS);
    const row = await this.find(choice, true);
    if (row.state === 'replayed')
      throw refusal('replayed', 'it has been already. To send its message again, resend that');
    if (webhookUrl !== undefined && (row.subscriptionId !== null || row.endpoint === null)) {
      throw fieldError(
        'webhookUrl',
        "corrects only a message's own URL. For a subscription, change its url and replay",
      );
    }
    const outbox = new Outbox(this.context);
    const problem = await replayLetter(row, { registry, outbox, webhookUrl, payloads: new Payloads(log, registry) });
    if (problem !== undefined) throw refusal('replayed', problem);
    return this.resolve(row, 'replayed', outbox, actor);
  }

  async discard(choice: LetterChoice, actor: Actor): Promise<DeadLetterSummary> {
    await this.context.index.requireCurrent(LETTER_FEEDS);
    const row = await this.find(choice, true);
    if (row.state === 'replayed') throw refusal('discarded', 'it has been replayed');
    return row.state === 'open'
      ? this.resolve(row, 'discarded', new Outbox(this.context), actor)
      : letterSummaryOf(row);
  }

  private async find({ id, tenant }: LetterChoice, isCurrent: boolean): Promise<LetterRow> {
    const { index } = this.context;
    const [row] = await index.ask('letters', { state: 'all', ids: [id], tenant }, { order: 'newest', limit: 1 });
    if (row) return row;
    throw isCurrent ? new HookstreamError('NOT_FOUND', 'There is no such dead letter') : index.behind();
  }

  private async resolve(row: LetterRow, state: 'replayed' | 'discarded', outbox: Outbox, actor: Actor) {
    await outbox.send({ ids: [row.id], state });
    const letter = letterSummaryOf({ ...row, state });
    await this.context.registry.audit({
      ...actor,
      action: `dead-letter.${state}`,
      resourceId: row.id,
      tenant: letter.tenant,
    });
    return letter;
  }
}

function refusal(deed: string, cause: string): HookstreamError {
  return new HookstreamError('CONFLICT', `The dead letter cannot be ${deed}: ${cause}.`);
}
