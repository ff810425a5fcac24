import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, describe, expect, it } from 'vitest';
import { readEnvFile } from '../src/settings/env-file.js';

const folder = mkdtempSync(join(tmpdir(), 'hookstream-env-'));
afterAll(() => rmSync(folder, { recursive: true }));

function read(content) {
  writeFileSync(join(folder, '.env'), content);
  return readEnvFile(join(folder, '.env'), new Set(['DIR', 'KEY']));
}

const CLEAN = 'DIR=données\nKEY=a+b/c=\n';
const utf16 = (text) => Buffer.from(text, 'utf16le');

describe('.env', () => {
  it.each([
    ['a byte-order mark', `\ufeff${CLEAN}`],
    ['UTF-16', utf16(`\ufeff${CLEAN.replaceAll('\n', '\r\n')}`)],
    ['UTF-16, big-endian', utf16(`\ufeff${CLEAN}`).swap16()],
    ['CRLF', CLEAN.replaceAll('\n', '\r\n')],
    ['CR', CLEAN.replaceAll('\n', '\r')],
    ['quotes', `DIR="données"\nKEY='a+b/c='`],
    ['export, spaces and comments', `# KEY=old\n\n  export DIR = données  # here\nKEY="a+b/c="# there\n`],
  ])('is read with %s', (_form, content) => {
    expect(read(content)).toEqual({ DIR: 'données', KEY: 'a+b/c=' });
  });

  it('is refused in UTF-16 with no byte-order mark', () => {
    expect(() => read(utf16(CLEAN))).toThrow('Save it as UTF-8');
  });

  it("keeps a quoted #, and leaves other programs' lines alone", () => {
    expect(read('OTHER=a#b\nnot a setting\nKEY="a#b"').KEY).toBe('a#b');
  });

  it.each([
    ['KEY=hunter2#rest', /holds a #/],
    ['KEY=#hunter2', /holds a #/],
    ['KEY="hunter2', /quote that is not closed/],
    ['KEY=“hunter2”', /curly quotes/],
    ['KEY hunter2', /Write it as KEY=value/],
    ['set KEY=hunter2', /Write it as KEY=value/],
    ['$env:KEY="hunter2"', /Write it as KEY=value/],
    ['KEY=${hunter2}', /not expanded/],
    ['KEY=hunter2\xe9', /Save the file as UTF-8/, 'latin1'],
  ])('refuses %s, naming the line and not the value', (line, cause, encoding = 'utf8') => {
    const attempt = () => read(Buffer.from(`DIR=a\n${line}\n`, encoding));
    expect(attempt).toThrow(cause);
    expect(attempt).toThrow(/^KEY in .*\.env, line 2, (?!.*hunter2)/);
  });

  it('may be missing, or a folder', () => {
    expect(readEnvFile(join(folder, 'none'), new Set())).toEqual({});
    expect(readEnvFile(folder, new Set())).toEqual({});
  });
});
