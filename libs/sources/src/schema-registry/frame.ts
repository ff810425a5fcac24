export interface Frame {
  schemaId: number;
  body: Buffer;
}

/** A registry's serialisers write a zero byte, the schema's id in four bytes, and then the value. */
export function frameOf(bytes: Buffer): Frame | undefined {
  return bytes.length >= 5 && bytes[0] === 0 ? { schemaId: bytes.readInt32BE(1), body: bytes.subarray(5) } : undefined;
}

/** A schema's text, with all that it refers to, each before whatever needs it. */
export interface Schemas {
  schema: string;
  references: { name: string; schema: string }[];
}

/** Turns a frame's body into JSON. */
export type Decode = (body: Buffer) => Buffer;
