import { HookstreamError, LIMITS } from '@hookstream/model';

const code = (character: string) => character.charCodeAt(0);
export const QUOTE = code('"');
export const OPEN_OBJECT = code('{');
export const CLOSE_OBJECT = code('}');
export const OPEN_ARRAY = code('[');
export const CLOSE_ARRAY = code(']');
const BACKSLASH = code('\\');
const COLON = code(':');
const COMMA = code(',');
const MINUS = code('-');
const PLUS = code('+');
const POINT = code('.');
const ZERO = code('0');
const NEWLINE = code('\n');
const END = -1;

function byteSet(characters: string): Uint8Array {
  const set = new Uint8Array(256);
  for (const character of characters) set[code(character)] = 1;
  return set;
}
const SPACE = byteSet(' \t\r\n');
const DIGIT = byteSet('0123456789');
const HEX = byteSet('0123456789abcdefABCDEF');
const EXPONENT = byteSet('eE');
const ESCAPED = byteSet('"\\/bfnrt');
const UNICODE_ESCAPE = code('u');
const WORDS = new Map(['true', 'false', 'null'].map((word) => [code(word), word]));

/** Steps through UTF-8 JSON and checks its grammar without building anything. */
export class JsonScanner {
  at = 0;

  constructor(readonly bytes: Buffer) {}

  /** Moves to the next token, and returns its first byte. */
  peek(): number {
    while (this.has(SPACE)) this.at++;
    return this.bytes[this.at] ?? END;
  }

  /** `depth` counts the objects and arrays around the value. */
  skipValue(depth: number): void {
    const first = this.peek();
    if (first === QUOTE) return void this.skipString();
    if (first === OPEN_OBJECT) {
      for (let more = this.enter(CLOSE_OBJECT, depth); more; more = this.next(CLOSE_OBJECT)) {
        this.skipString();
        this.skipColon();
        this.skipValue(depth + 1);
      }
    } else if (first === OPEN_ARRAY) {
      for (let more = this.enter(CLOSE_ARRAY, depth); more; more = this.next(CLOSE_ARRAY)) this.skipValue(depth + 1);
    } else if (first === MINUS || this.has(DIGIT)) this.skipNumber();
    else this.skipWord(first);
  }

  /** Steps into an object or array, and tells whether it has a member. */
  enter(close: number, depth: number): boolean {
    if (depth >= LIMITS.jsonDepth) {
      throw new HookstreamError('INVALID_REQUEST', `The JSON's nesting is deeper than ${LIMITS.jsonDepth} levels`);
    }
    this.at++;
    return !this.take(close);
  }

  /** After a member: tells whether another follows. */
  next(close: number): boolean {
    if (this.take(COMMA)) return true;
    return this.take(close) ? false : this.fail(`a comma or ${String.fromCharCode(close)}`);
  }

  skipColon(): void {
    if (!this.take(COLON)) this.fail('a colon');
  }

  /** Tells whether the string holds an escape. */
  skipString(): boolean {
    if (!this.take(QUOTE)) this.fail('a name in double quotes');
    const { bytes } = this;
    let escapes = false;
    for (let at = this.at; ;) {
      const byte = bytes[at++] ?? END;
      if (byte > QUOTE && byte !== BACKSLASH) continue;
      this.at = at;
      if (byte === QUOTE) return escapes;
      if (byte === BACKSLASH) {
        this.skipEscape();
        at = this.at;
        escapes = true;
      } else if (byte < 0x20) {
        this.at--;
        this.fail('a closing quote (a line break or tab in a string must be escaped)');
      }
    }
  }

  expectEnd(): void {
    if (this.peek() !== END) this.fail('nothing more');
  }

  private skipEscape(): void {
    if (this.has(ESCAPED)) return void this.at++;
    if (this.bytes[this.at] !== UNICODE_ESCAPE) this.fail('an escape such as \\n, \\\\ or \\u00e9');
    const end = ++this.at + 4;
    for (; this.at < end; this.at++) if (!this.has(HEX)) this.fail('four hex digits after \\u');
  }

  private skipNumber(): void {
    const { bytes } = this;
    if (bytes[this.at] === MINUS) this.at++;
    if (bytes[this.at] === ZERO) this.at++;
    else this.skipDigits();
    if (bytes[this.at] === POINT) {
      this.at++;
      this.skipDigits();
    }
    if (!this.has(EXPONENT)) return;
    this.at++;
    if (bytes[this.at] === PLUS || bytes[this.at] === MINUS) this.at++;
    this.skipDigits();
  }

  private skipDigits(): void {
    if (!this.has(DIGIT)) this.fail('a digit');
    while (this.has(DIGIT)) this.at++;
  }

  private skipWord(first: number): void {
    const word = WORDS.get(first) ?? this.fail('a value');
    for (let index = 1; index < word.length; index++) {
      if (this.bytes[this.at + index] !== word.charCodeAt(index)) this.fail('a value');
    }
    this.at += word.length;
  }

  private has(set: Uint8Array): boolean {
    return set[this.bytes[this.at] ?? 0] === 1;
  }

  private take(byte: number): boolean {
    if (this.peek() !== byte) return false;
    this.at++;
    return true;
  }

  /** Gives the place and not the text there, which may be a credential. */
  private fail(expected: string): never {
    let line = 1;
    let column = 1;
    for (let at = 0; at < this.at; at++) {
      const byte = this.bytes[at] ?? 0;
      if (byte === NEWLINE) line++;
      column = byte === NEWLINE ? 1 : column + ((byte & 0xc0) === 0x80 ? 0 : 1);
    }
    const place = this.at < this.bytes.length ? `at line ${line}, column ${column}` : 'but the body ends';
    const hint = this.bytes[this.at] === 0 ? '. That is a zero byte, as in UTF-16 and UTF-32: send UTF-8' : '';
    throw new HookstreamError('INVALID_REQUEST', `The body is not valid JSON: expected ${expected} ${place}${hint}`);
  }
}
