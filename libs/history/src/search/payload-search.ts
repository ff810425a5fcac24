import { performance } from 'node:perf_hooks';
import { Cache, HookstreamError, KIB, SECOND_MS, sleep, TurnRunner, within } from '@hookstream/model';
import type { HistoryDeps } from '../deps.js';
import type { Listed } from '../listing.js';
import { PayloadReader } from '../payload-reader.js';
import { inLogOrder, type PayloadSource } from './payload-sources.js';
import { packContents, previewOf, type Content } from './payload-text.js';

/** No step begins after this, but for a page's first. */
const PAGE_MS = SECOND_MS;
/** Each step pays for a read of every partition that it touches, but the first must end in time whatever its payloads. */
const STEP = { firstRows: 8, maxRows: 8192, growth: 16, aimMs: 700, limitMs: 2 * SECOND_MS };
/** For a page's first step, with its wait for a turn. */
const FIRST_STEP_LIMIT_MS = 8 * SECOND_MS;
/** Payloads go to the index's reading thread in lots of about this size. */
const LOT_BYTES = 512 * KIB;
/** On a busy node, searches get a fifth of the time at most. */
const REST = { probeMs: 4, busyShare: 0.5, perWork: 4, maxMs: 3 * SECOND_MS };
const PREVIEWS = { waitMs: 1.5 * SECOND_MS, readBytes: 32 * KIB, kept: 2000 };

interface Located {
  offset: number | null;
}

export interface Search<Row, Cursor> {
  contains: string;
  tenant: string | undefined;
  after: Cursor | undefined;
  limit: number;
  source: PayloadSource<Row>;
  cursorOf: (row: Row) => Cursor;
  /** The rows that pass the other filters, newest first. */
  candidates: (after: Cursor | undefined, limit: number) => Promise<Row[]>;
}

/** Reads payloads from the log for the lists: to show their starts, and to find text in them. */
export class PayloadSearch {
  private readonly turns: TurnRunner;
  /** The console asks for the same page every few seconds. */
  private readonly starts = new Cache<{ isRead?: true; preview?: string | undefined }>(PREVIEWS.kept);

  constructor(private readonly deps: Pick<HistoryDeps, 'log' | 'registry' | 'clock' | 'index'>) {
    this.turns = new TurnRunner({ clock: deps.clock, rest: (workedMs) => this.rest(workedMs) });
  }

  /** A list is answered with the log away too, so a preview that does not come in time is left out. */
  async previews<Row extends Located>(source: PayloadSource<Row>, rows: Row[]): Promise<(string | undefined)[]> {
    const { log, registry, clock } = this.deps;
    const reader = new PayloadReader(log, registry, PREVIEWS.readBytes);
    let isLate = false;
    const readAll = async () => {
      for (const row of inLogOrder(source, rows)) {
        if (isLate) return;
        if (this.startOf(source, row).isRead) continue;
        const content = await source.read(reader, row).catch(() => undefined);
        if (content) this.remember(source, row, content);
      }
    };
    await within<unknown>(clock, PREVIEWS.waitMs, readAll(), () => (isLate = true));
    return rows.map((row) => this.startOf(source, row).preview);
  }

  /** Searches in steps, which grow while they are quick, until the page is full, its time is up or no row is left. */
  async page<Row extends Located, Cursor>(search: Search<Row, Cursor>): Promise<Listed<Row, Cursor>> {
    const { clock } = this.deps;
    const deadline = clock.elapsed() + PAGE_MS;
    const page: Listed<Row, Cursor> = { data: [], next: search.after };
    for (let size = STEP.firstRows, isFirst = true; isFirst || clock.elapsed() < deadline; isFirst = false) {
      const rows = await search.candidates(page.next, size);
      const step = await this.step(search, rows, isFirst ? FIRST_STEP_LIMIT_MS : STEP.limitMs);
      if (!step && isFirst)
        throw new HookstreamError('UNAVAILABLE', 'The payloads could not be read in time. Try again.');
      if (!step) break;
      for (const row of rows) {
        if (page.data.length === search.limit) return page;
        page.next = search.cursorOf(row);
        page.searchedUntil = search.source.timeOf(row);
        if (step.matches.has(row)) page.data.push(row);
      }
      if (rows.length < size) return { ...page, next: undefined };
      if (page.data.length === search.limit) break;
      const fitting = Math.round(size * Math.min(STEP.growth, STEP.aimMs / step.tookMs));
      size = Math.max(1, Math.min(STEP.maxRows, fitting));
    }
    return page;
  }

  /** Nothing if it takes too long, as it may when payloads are suddenly large. */
  private step<Row extends Located, Cursor>(search: Search<Row, Cursor>, rows: Row[], limitMs: number) {
    const { contains, tenant, source, limit } = search;
    const { log, registry, clock, index } = this.deps;
    const deadline = clock.elapsed() + limitMs;
    const read = async () => {
      const beganAt = clock.elapsed();
      const reader = new PayloadReader(log, registry);
      const matches = new Set<Row>();
      const lot = new Map<Row, Content>();
      let lotBytes = 0;
      for (const [place, row] of inLogOrder(source, rows).entries()) {
        if (clock.elapsed() >= deadline) return undefined;
        const content = await source.read(reader, row);
        if (content) lot.set(row, content);
        lotBytes += content?.payload.length ?? 0;
        if (lotBytes < LOT_BYTES && place < rows.length - 1) continue;
        const found = await index.call('matches', contains, packContents([...lot.values()], tenant));
        for (const [match, itsContent] of [...lot].filter((_, at) => found[at])) {
          if (matches.add(match).size <= limit) this.remember(source, match, itsContent);
        }
        lot.clear();
        lotBytes = 0;
      }
      return { matches, tookMs: clock.elapsed() - beganAt };
    };
    const inTime = <T>(work: Promise<T>) =>
      within<T | undefined>(clock, deadline - clock.elapsed(), work, () => undefined);
    // A read that hangs must give up its turn, and a caller must not wait for ever for one.
    return inTime(this.turns.run(tenant, () => inTime(read())));
  }

  /** Leaves the node alone for a while, if it has other work. */
  private async rest(workedMs: number): Promise<void> {
    const { clock } = this.deps;
    const before = performance.eventLoopUtilization();
    await sleep(clock, REST.probeMs);
    if (performance.eventLoopUtilization(before).utilization < REST.busyShare) return;
    await sleep(clock, Math.min(REST.maxMs, workedMs * REST.perWork));
  }

  private startOf<Row>(source: PayloadSource<Row>, row: Row) {
    return this.starts.get(source.keyOf(row), () => ({}));
  }

  private remember<Row>(source: PayloadSource<Row>, row: Row, content: Content): void {
    Object.assign(this.startOf(source, row), { isRead: true, preview: previewOf(content) });
  }
}
