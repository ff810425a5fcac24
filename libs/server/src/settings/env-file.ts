import { readFileSync } from 'node:fs';
import { messageOf, decodeTextFile, StartError } from '@hookstream/model';
import { parse } from 'dotenv';

export type Variables = Readonly<Record<string, string | undefined>>;

/** Reads a `.env` file, if there is one. Lines for other programs are left alone; a doubtful one of `ours` is refused. */
export function readEnvFile(path: string, ours: ReadonlySet<string>): Variables {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    // Python's virtual environments are often folders of this name.
    if (error instanceof Error && 'code' in error && (error.code === 'ENOENT' || error.code === 'EISDIR')) return {};
    throw new StartError(`Cannot read ${path} (${messageOf(error)}). Make it readable, or remove it.`);
  }
  const text = decodeTextFile(bytes);
  if (text.includes('\0'))
    throw new StartError(`${path} is not text in UTF-8, or in UTF-16 with a byte-order mark. Save it as UTF-8.`);
  text.split('\n').forEach((line, index) => {
    const name = /^\s*(?:export\s+|set\s+|\$env:)?["']?(\w+)/i.exec(line)?.[1];
    const problem = name !== undefined && ours.has(name) ? problemOf(name, line) : undefined;
    if (problem !== undefined) throw new StartError(`${name} in ${path}, line ${index + 1}, ${problem}.`);
  });
  return parse(text);
}

/** dotenv passes over what it cannot read, and a key that is dropped or cut short in silence is a weak one. */
function problemOf(name: string, line: string): string | undefined {
  const value = parse(line)[name];
  if (value === undefined) return `cannot be read. Write it as ${name}=value`;
  if (value.includes('\ufffd')) return 'is not valid UTF-8. Save the file as UTF-8';
  if (/^["'`]/.test(value) && !/=\s*(["'`])["'`].*\1/.test(line)) return 'has a quote that is not closed. Close it';
  if (/^[“”„‘’]/.test(value)) return 'has curly quotes. Use straight ones';
  if (/^[^=]*=\s*(?:[^\s"'`#][^#]*)?(?<!\s)#/.test(line)) {
    return 'holds a #, which starts a comment. Put the value in quotes, or a space before the comment';
  }
  if (value.includes('${')) return 'names another variable, which is not expanded. Write the value out';
  return undefined;
}
