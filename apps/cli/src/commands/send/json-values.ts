import { JsonScanner } from '@hookstream/ingest/request/json-scanner';
import { messageOf } from '@hookstream/model';
import { Failure } from '../../remote/failure.js';

export interface JsonValue {
  /** Exactly as it was written. */
  bytes: Buffer;
  /** Where it starts, for an error. */
  place: string;
}

/**
 * Splits text into JSON values that each start on a line of their own. That reads JSON Lines, one pretty-printed
 * document, and the several that `jq` prints, with no need to guess which it is.
 */
export function jsonValues(text: string, name: string): JsonValue[] {
  // Joined files keep their byte-order marks, and old editors end a file with Ctrl-Z. JSON has neither in those places.
  const clean = text.replace(/(?<=[\r\n])\ufeff/g, '').replace(/\r(?!\n)/g, '\n');
  const bytes = Buffer.from(clean.endsWith('\x1a') ? clean.slice(0, -1) : clean);
  const scanner = new JsonScanner(bytes);
  const values: JsonValue[] = [];
  let [line, counted, lastLine] = [1, 0, 0];
  const lineAt = (offset: number) => {
    for (; counted < offset; counted++) if (bytes[counted] === 0x0a) line++;
    return line;
  };
  for (scanner.peek(); scanner.at < bytes.length; scanner.peek()) {
    const start = scanner.at;
    const place = `${name}, line ${lineAt(start)}`;
    if (line === lastLine) throw new Failure(`${place}: more follows the JSON value on its line. Nothing was sent.`);
    try {
      scanner.skipValue(0);
    } catch (error) {
      const problem = messageOf(error).replace('The body is not', 'not').replace('the body ends', 'the text ends');
      throw new Failure(`${place}: ${problem}. Nothing was sent.`);
    }
    lastLine = lineAt(scanner.at);
    values.push({ bytes: bytes.subarray(start, scanner.at), place });
  }
  return values;
}
