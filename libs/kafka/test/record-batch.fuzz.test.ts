import fc from 'fast-check';
import { expect, it } from 'vitest';
import { damaged, fuzzRuns } from '@hookstream/testkit';
import { ByteWriter } from '../src/wire/bytes.js';
import { readBatches, UNDECODABLE_HEADER, writeBatch } from '../src/wire/record-batch.js';

/** A broker sets and checks what stands before the records. The records are a producer's, and not every broker looks. */
const HEADER_BYTES = 61;

const field = fc.option(fc.uint8Array({ maxLength: 8 }).map(Buffer.from));
const records = fc.array(
  fc.record({
    key: field,
    value: field,
    headers: fc.dictionary(fc.string({ maxLength: 4 }), fc.string({ maxLength: 4 }).map(Buffer.from), { maxKeys: 2 }),
    timeMs: fc.integer({ min: 0, max: 2 ** 42 }),
  }),
  { minLength: 1, maxLength: 4 },
);

function batchOf(written, firstOffset) {
  const out = new ByteWriter();
  writeBatch(out, written, 0);
  out.buffer.writeUInt32BE(firstOffset, 4);
  return out.buffer;
}

it('reads back what it wrote', async () => {
  const property = fc.asyncProperty(records, async (written) => {
    const read = await readBatches(batchOf(written, 7), 0, []);
    expect(read.records).toEqual(written.map((record, index) => ({ ...record, offset: 7 + index })));
  });
  await fc.assert(property, fuzzRuns(200));
});

it("keeps a batch's damaged records within its offsets, in order, and reads the next batch whole", async () => {
  const next = batchOf([{ key: null, value: Buffer.from('next') }], 20);
  const cases = records.chain((written) => {
    const batch = batchOf(written, 10);
    return fc.tuple(
      fc.constant(batch),
      fc.constant(written.length),
      damaged(fc.constant(batch.subarray(HEADER_BYTES))),
    );
  });
  const seen = { read: 0, marked: 0 };
  const property = fc.asyncProperty(cases, async ([whole, count, body]) => {
    const batch = Buffer.concat([whole.subarray(0, HEADER_BYTES), body]);
    batch.writeInt32BE(batch.length - 12, 8);
    const read = await readBatches(Buffer.concat([batch, next]), 0, []);
    expect([read.records.pop().value.toString(), read.nextOffset]).toEqual(['next', 21]);
    const isMarked = UNDECODABLE_HEADER in (read.records[0]?.headers ?? {});
    seen[isMarked ? 'marked' : 'read']++;
    const offsets = Array.from({ length: count }, (_, index) => 10 + index);
    expect(read.records.map(({ offset }) => offset)).toEqual(isMarked ? offsets.slice(-1) : offsets);
    for (const { timeMs } of read.records) expect(Number.isFinite(timeMs)).toBe(true);
  });
  await fc.assert(property, fuzzRuns(1500));
  expect(Math.min(seen.read, seen.marked)).toBeGreaterThan(200);
});

it('never hands on more than the bytes could hold, whatever is damaged', async () => {
  const valid = records.map((written) => Buffer.concat([batchOf(written, 0), batchOf(written, 4)]));
  const property = fc.asyncProperty(damaged(valid), async (bytes) => {
    // Another codec's package may believe the size that damaged bytes state.
    fc.pre(bytes.length < HEADER_BYTES || (bytes[22] & 7) < 2);
    const read = await readBatches(bytes, 0, []);
    expect(read.records.length).toBeLessThanOrEqual(bytes.length / 7);
    for (const { offset } of read.records) expect(offset).toBeLessThanOrEqual(read.nextOffset);
  });
  await fc.assert(property, fuzzRuns(1000));
});
