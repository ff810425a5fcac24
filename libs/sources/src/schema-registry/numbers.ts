/** The few digits that name a 32-bit float: 19.99, where the double that holds it reads 19.989999771118164. */
export function shortestFloat(value: number): number {
  // A number of up to six digits always survives a float, and nine name any float.
  for (let digits = 6; digits <= 9; digits++) {
    const short = Number(value.toPrecision(digits));
    if (Math.fround(short) === value) return short;
  }
  return value;
}

/** Beyond it, an exponent is written in place of the zeros. */
const MAX_PLAIN_SCALE = 1000;

/** Enough for PostgreSQL's longest, of 147,455 digits. Writing out a longer one takes far longer than reading it. */
const MAX_DECIMAL_BYTES = 65_536;

/** A JSON number with every digit, from a big-endian two's complement and the count of digits after the point. */
export function decimalText(bytes: Buffer, scale: number): string {
  if (bytes.length > MAX_DECIMAL_BYTES) throw new Error('it has a decimal of over 64 KiB');
  const unscaled = BigInt.asIntN(8 * bytes.length, BigInt(`0x0${bytes.toString('hex')}`));
  if (scale === 0) return String(unscaled);
  if (scale < 0 || scale > MAX_PLAIN_SCALE) return `${unscaled}e${-scale}`;
  const digits = String(unscaled < 0 ? -unscaled : unscaled).padStart(scale + 1, '0');
  return `${unscaled < 0 ? '-' : ''}${digits.slice(0, -scale)}.${digits.slice(-scale)}`;
}
