// https://avro.apache.org/docs/1.12.0/specification/#binary-encoding
import { LIMITS } from '@hookstream/model';

/** More than any payload holds, since each takes two characters at least. */
const MAX_VALUES = LIMITS.payloadBytes;

/** Reads Avro's primitives, and believes no length that the bytes cannot back. */
export class AvroInput {
  private at = 0;
  private values = 0;

  constructor(private readonly source: Buffer) {}

  get isAtEnd(): boolean {
    return this.at === this.source.length;
  }

  boolean(): boolean {
    const byte = this.byte();
    if (byte > 1) throw new Error(`it has ${byte} for a boolean`);
    return byte === 1;
  }

  int(): number {
    let zigzag = 0;
    for (let weight = 1; weight < 2 ** 35; weight *= 128) {
      const byte = this.byte();
      zigzag += (byte & 127) * weight;
      if (byte < 128 && zigzag < 2 ** 32) return (zigzag >>> 1) ^ -(zigzag & 1);
    }
    throw new Error('it has a number of over 32 bits where an int or a length belongs');
  }

  long(): bigint {
    let zigzag = 0n;
    for (let shift = 0n; shift < 70n; shift += 7n) {
      const byte = this.byte();
      zigzag |= BigInt(byte & 127) << shift;
      if (byte < 128 && zigzag >> 64n === 0n) return (zigzag >> 1n) ^ -(zigzag & 1n);
    }
    throw new Error('it has a number of over 64 bits');
  }

  bytes(length = this.int()): Buffer {
    if (length < 0 || length > this.source.length - this.at) throw new Error('it ends too soon');
    return this.source.subarray(this.at, (this.at += length));
  }

  /** How many items of an array or a map come next. A negative count is followed by their size in bytes. */
  blockCount(): number {
    const count = this.int();
    if (count < 0) this.long();
    this.countValues(Math.abs(count));
    return Math.abs(count);
  }

  /** A null takes no bytes, so a few could otherwise fill the memory again at each level of a recursive type. */
  countValues(count: number): void {
    if ((this.values += count) > MAX_VALUES) throw new Error('it holds more than a payload can');
  }

  /** An enum's symbol, or a union's branch. */
  oneOf<Choice>(choices: readonly Choice[]): Choice {
    const index = this.int();
    const choice = choices[index];
    if (choice === undefined) throw new Error(`it picks number ${index} from an enum or a union of ${choices.length}`);
    return choice;
  }

  private byte(): number {
    const byte = this.source[this.at++];
    if (byte === undefined) throw new Error('it ends too soon');
    return byte;
  }
}
