import stringWidth from 'string-width';
import { printable } from './printable.js';

export type Cell = string | number | undefined;

/** By heading. A column of numbers is set to the right. */
export type Columns<Row> = Record<string, (row: Row, place: number, rows: readonly Row[]) => Cell>;

export interface Layout {
  /** Columns that may be cut to fit and, in this order, left out. An id never is, since it is there to be copied. */
  cut?: readonly string[];
  maxWidth?: number | undefined;
}

const GAP = '  ';
const MIN_CUT_WIDTH = 14;

export function count(value: number): string {
  return value.toLocaleString('en-US');
}

export function counted(value: number, noun: string): string {
  return `${count(value)} ${noun}${value === 1 ? '' : 's'}`;
}

export function cellText(cell: Cell): string {
  if (typeof cell === 'number') return count(cell);
  // In a name, a space at either end counts, and would not be seen.
  if (cell !== undefined && /^\s|\s$/.test(cell) && !/[\r\n]/.test(cell)) return printable(`"${cell}"`);
  return printable(cell?.trim().replace(/[\r\n\t]+ */g, ' ') || '-');
}

function cutTo(text: string, width: number): string {
  if (stringWidth(text) <= width) return text;
  let kept = '';
  for (const { segment } of new Intl.Segmenter().segment(text)) {
    if (stringWidth(kept + segment) >= width) break;
    kept += segment;
  }
  return `${kept}…`;
}

/** The lines of a table, safe to print. A column that is empty in every row is left out. */
export function tableLines<Row>(rows: readonly Row[], columns: Columns<Row>, layout: Layout = {}): string[] {
  const { cut = [], maxWidth = Infinity } = layout;
  const shown = Object.entries(columns).flatMap(([heading, cellOf]) => {
    const cells = rows.map(cellOf);
    if (cells.every((cell) => cell === undefined)) return [];
    const texts = [heading.toUpperCase(), ...cells.map(cellText)];
    const width = texts.reduce((most, text) => Math.max(most, stringWidth(text)), 0);
    return { texts, width, mayCut: cut.includes(heading), isNumeric: cells.some((cell) => typeof cell === 'number') };
  });
  for (
    let over = shown.reduce((sum, { width }) => sum + width + GAP.length, -GAP.length) - maxWidth;
    over > 0;
    over--
  ) {
    const [widest] = shown.filter(({ mayCut }) => mayCut).sort((one, other) => other.width - one.width);
    if (widest && widest.width > MIN_CUT_WIDTH) widest.width--;
    else if (cut.length < 2) break;
    else {
      const others = Object.entries(columns).filter(([heading]) => heading !== cut[0]);
      return tableLines(rows, Object.fromEntries(others), { cut: cut.slice(1), maxWidth });
    }
  }
  return Array.from({ length: rows.length + 1 }, (_, index) => {
    const cells = shown.map(({ texts, width, isNumeric }) => {
      const text = cutTo(texts[index] ?? '', width);
      const padding = ' '.repeat(width - stringWidth(text));
      return isNumeric ? padding + text : text + padding;
    });
    return cells.join(GAP).trimEnd();
  });
}
