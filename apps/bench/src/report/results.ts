export function percentile(values: readonly number[], share: number): number {
  return values.toSorted((one, other) => one - other)[Math.ceil(values.length * share) - 1] ?? NaN;
}

/** Each run's value of each figure. A figure that was not measured is `NaN`. */
export class Results {
  readonly runs = new Map<string, number[]>();

  add(subject: string, figure: string, value: number): void {
    const key = `${subject}: ${figure}`;
    this.runs.set(key, [...(this.runs.get(key) ?? []), value]);
  }

  figuresOf(subject: string): string[] {
    const start = `${subject}: `;
    return [...this.runs.keys()].filter((key) => key.startsWith(start)).map((key) => key.slice(start.length));
  }

  median(subject: string, figure: string): number {
    return percentile(this.runs.get(`${subject}: ${figure}`) ?? [], 0.5);
  }

  /** The median of the ratios within each run, which noise between runs does not move. */
  ratio(of: [subject: string, figure: string], to: [subject: string, figure: string]): number {
    const [above = [], below = []] = [of, to].map((key) => this.runs.get(key.join(': ')));
    return percentile(
      above.map((value, run) => value / (below[run] ?? NaN)),
      0.5,
    );
  }
}
