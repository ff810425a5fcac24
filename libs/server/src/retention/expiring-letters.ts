import { z } from 'zod';
import type { History } from '@hookstream/history';
import { ALERT_TYPES, DAY_MS, isFromWrongClock, timeText, type Clock, type Problems } from '@hookstream/model';
import type { Alerts } from '@hookstream/monitoring';
import type { Registry, Table } from '@hookstream/registry';

const MAX_NOTICE_MS = 7 * DAY_MS;
const ALERTS_PER_NOTICE = 7;

export interface ExpiringLettersDeps {
  index: Pick<History['index'], 'call' | 'requireCurrent'>;
  registry: Registry;
  alerts: Pick<Alerts, 'lettersExpiring'>;
  clock: Clock;
  problems: Problems;
  /** What a topic really has, where that may differ from the settings. */
  retentionOf(topic: string): number | undefined;
}

/** A week, or the last quarter of a short retention. */
const noticeOf = (retentionMs: number) => Math.min(MAX_NOTICE_MS, retentionMs / 4);

/** Reports the open dead letters that retention will soon delete, and has one admin node send a daily alert of them. */
export class ExpiringLetters {
  private readonly alerted: Table<{ at: number }>;

  constructor(private readonly deps: ExpiringLettersDeps) {
    this.alerted = deps.registry.table({ kind: 'expiry-alert', schema: z.object({ at: z.number() }) });
  }

  async look(): Promise<void> {
    const { index, alerts, clock, problems } = this.deps;
    await index.requireCurrent(['letters', 'resolutions']);
    const found = [];
    for (const [retentionMs, otherTypes] of this.retentions()) {
      const until = clock.now() - retentionMs + noticeOf(retentionMs);
      const filter = { state: 'open' as const, until, hidden: { eventTypes: otherTypes, subscriptions: [] } };
      const [oldest] = await index.call('letters', filter, { order: 'oldest', limit: 1 });
      if (oldest)
        found.push({ retentionMs, from: oldest.at + retentionMs, ...(await index.call('groupLetters', filter)) });
    }
    if (found.length === 0) return problems.clear('letters_expiring');
    const total = found.reduce((sum, some) => sum + some.total, 0);
    const from = timeText(Math.min(...found.map((some) => some.from)));
    const cause = `retention deletes open dead letters (${total}) from ${from}. Replay or discard them`;
    problems.report({ kind: 'letters_expiring', cause });
    if (!(await this.isMyTurn(Math.min(...found.map(({ retentionMs }) => noticeOf(retentionMs)))))) return;
    for (const { retentionMs, total, data } of found) alerts.lettersExpiring({ total, data }, retentionMs);
  }

  /** Each retention that dead letters have, with the event types that it does not apply to. */
  private retentions(): [number, string[]][] {
    const { topics, eventTypes } = this.deps.registry;
    const types = [...eventTypes.values()].map(({ name }) => {
      const topic = topics.deadLetters(name);
      // An alert that fails would otherwise raise another, for ever.
      const isOwn = name === ALERT_TYPES.expiring;
      return { name, retentionMs: isOwn ? Infinity : (this.deps.retentionOf(topic.name) ?? topic.keep.retentionMs) };
    });
    return [...new Set(types.map(({ retentionMs }) => retentionMs))]
      .filter(Number.isFinite)
      .map((retentionMs) => [
        retentionMs,
        types.flatMap((type) => (type.retentionMs === retentionMs ? [] : type.name)),
      ]);
  }

  private async isMyTurn(noticeMs: number): Promise<boolean> {
    const now = this.deps.clock.now();
    const isDue = (last?: { at: number }) =>
      !last || now - last.at >= noticeMs / ALERTS_PER_NOTICE || isFromWrongClock(last.at, now);
    if (!isDue(this.alerted.get('root'))) return false;
    const mine = { at: now };
    return (await this.alerted.update('root', (last) => (isDue(last) ? mine : last))) === mine;
  }
}
