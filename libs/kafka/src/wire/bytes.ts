// Kafka's primitive types. Those of kafkajs go through BigInt and allocate for each field, which the hot path feels.

const TWO_TO_32 = 2 ** 32;
const VARINT_SCALE_END = 128 ** 10;

export class ByteReader {
  constructor(
    private readonly buffer: Buffer,
    private at = 0,
  ) {}

  get position(): number {
    return this.at;
  }

  skip(length: number): this {
    this.at += length;
    return this;
  }

  int16(): number {
    return this.buffer.readInt16BE((this.at += 2) - 2);
  }

  int32(): number {
    return this.buffer.readInt32BE((this.at += 4) - 4);
  }

  int64(): number {
    return this.int32() * TWO_TO_32 + (this.int32() >>> 0);
  }

  unsignedVarint(): number {
    let value = 0;
    for (let scale = 1; scale < VARINT_SCALE_END; scale *= 128) {
      const byte = this.buffer.readUInt8(this.at++);
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
    throw new RangeError('a number is longer than ten bytes');
  }

  varint(): number {
    const zigzag = this.unsignedVarint();
    return zigzag % 2 === 0 ? zigzag / 2 : -(zigzag + 1) / 2;
  }

  /** A view, not a copy. A negative length stands for null. */
  bytes(length: number): Buffer | null {
    if (length < 0) return null;
    if (this.at + length > this.buffer.length) throw new RangeError('a field runs past the end of its buffer');
    return this.buffer.subarray(this.at, (this.at += length));
  }

  text(length: number): string {
    if (this.at + length > this.buffer.length) throw new RangeError('a field runs past the end of its buffer');
    return length <= 0 ? '' : this.buffer.toString('utf8', this.at, (this.at += length));
  }

  list<T>(length: number, item: () => T): T[] {
    const items: T[] = [];
    while (items.length < length) items.push(item());
    return items;
  }
}

export class ByteWriter {
  length = 0;
  private target: Buffer;

  constructor(expectedBytes = 256) {
    this.target = Buffer.allocUnsafe(expectedBytes);
  }

  get buffer(): Buffer {
    return this.target.subarray(0, this.length);
  }

  int8(value: number): this {
    this.length = this.room(1).writeInt8(value, this.length);
    return this;
  }

  int16(value: number): this {
    this.length = this.room(2).writeInt16BE(value, this.length);
    return this;
  }

  int32(value: number): this {
    this.length = this.room(4).writeInt32BE(value, this.length);
    return this;
  }

  int64(value: number): this {
    return this.int32(Math.floor(value / TWO_TO_32)).int32(value | 0);
  }

  unsignedVarint(value: number): this {
    const target = this.room(8);
    for (; value > 127; value = Math.floor(value / 128)) target[this.length++] = (value & 127) | 128;
    target[this.length++] = value;
    return this;
  }

  varint(value: number): this {
    return this.unsignedVarint(zigzag(value));
  }

  /** With no length before it. */
  raw(value: string | Buffer, byteLength = Buffer.byteLength(value)): this {
    const target = this.room(byteLength);
    if (typeof value === 'string') target.write(value, this.length);
    else target.set(value, this.length);
    this.length += byteLength;
    return this;
  }

  string(value: string): this {
    return this.int16(Buffer.byteLength(value)).raw(value);
  }

  varintBytes(value: string | Buffer | null): this {
    if (value === null) return this.varint(-1);
    const byteLength = Buffer.byteLength(value);
    return this.varint(byteLength).raw(value, byteLength);
  }

  private room(bytes: number): Buffer {
    if (this.length + bytes > this.target.length) {
      const larger = Buffer.allocUnsafe(2 * (this.length + bytes));
      this.target.copy(larger, 0, 0, this.length);
      this.target = larger;
    }
    return this.target;
  }
}

export function sizeOfVarint(value: number): number {
  let size = 1;
  for (let rest = zigzag(value); rest > 127; rest = Math.floor(rest / 128)) size++;
  return size;
}

export function sizeOfVarintBytes(value: string | Buffer | null): number {
  if (value === null) return 1;
  const byteLength = Buffer.byteLength(value);
  return sizeOfVarint(byteLength) + byteLength;
}

/** Without shifts, since the times in one batch can lie more than 32 bits apart. */
function zigzag(value: number): number {
  return value < 0 ? -2 * value - 1 : 2 * value;
}
