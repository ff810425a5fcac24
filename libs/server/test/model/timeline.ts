export interface Span {
  from: number;
  to: number;
}

/** What each named fact has been, and when. */
export class Timeline {
  private readonly facts = new Map<string, (Span & { value: unknown })[]>();

  constructor(private readonly now: () => number) {}

  set(fact: string, value: unknown, from = this.now()) {
    if (value === this.get(fact)) return;
    const spans = this.facts.get(fact) ?? [];
    if (spans.length > 0) spans.at(-1).to = from;
    this.facts.set(fact, [...spans, { from, to: Infinity, value }]);
  }

  get(fact: string) {
    return this.facts.get(fact)?.at(-1).value;
  }

  /** When the fact had that value or, with none given, any. */
  when(fact: string, wanted?: unknown) {
    return (this.facts.get(fact) ?? []).filter(({ value }) => (wanted === undefined ? value : value === wanted));
  }
}

/** Whether a time is in one of the spans, when each is made longer by the margin at both ends. */
export const isIn = (at: number, spans: Span[], marginMs: number) =>
  spans.some(({ from, to }) => from - marginMs <= at && at <= to + marginMs);

/** The parts of a span that none of the others cover. */
export function without(whole: Span, others: Span[]): Span[] {
  const left: Span[] = [];
  let { from } = whole;
  for (const other of others.toSorted((one, next) => one.from - next.from)) {
    left.push({ from, to: Math.min(other.from, whole.to) });
    from = Math.max(from, other.to);
  }
  return [...left, { from, to: whole.to }].filter((span) => span.from < span.to);
}

export const lengthOf = (spans: Span[]) => spans.reduce((sum, { from, to }) => sum + to - from, 0);
