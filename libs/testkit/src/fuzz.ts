import fc from 'fast-check';

/** `FUZZ` multiplies the runs and `SEED` picks other ones, as `npm run fuzz` does. */
export function fuzzRuns(numRuns: number): { seed: number; numRuns: number } {
  return { seed: Number(process.env.SEED || 1), numRuns: numRuns * Number(process.env.FUZZ || 1) };
}

/** Where lengths and counts go wrong. */
const EXTREMES = ['00', '01', '7f', '80', 'ff', '7fffffff', 'ffffffff', 'feffffff0f', 'ff'.repeat(12)];

/** Valid input with up to three edits, each of which overwrites, inserts, removes or cuts. `tokens` mean something in it. */
export function damaged(valid: fc.Arbitrary<Buffer>, tokens: readonly string[] = []): fc.Arbitrary<Buffer> {
  const known = [...EXTREMES.map((hex) => Buffer.from(hex, 'hex')), ...tokens.map((one) => Buffer.from(one, 'latin1'))];
  const edit = fc.record({
    // Unbiased, or most edits would fall on the first few bytes.
    place: fc.noBias(fc.nat()),
    put: fc.oneof(fc.constantFrom(Buffer.alloc(0), ...known), fc.uint8Array({ maxLength: 2 })),
    removed: fc.constantFrom(undefined, undefined, undefined, undefined, 0, 0, 1, 5, Infinity),
  });
  return fc.tuple(valid, fc.array(edit, { maxLength: 3 })).map(([start, edits]) =>
    edits.reduce((bytes, { place, put, removed = put.length }) => {
      const at = place % (bytes.length + 1);
      return Buffer.concat([bytes.subarray(0, at), put, bytes.subarray(at + removed)]);
    }, start),
  );
}
