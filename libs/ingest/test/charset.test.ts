import { expect, it } from 'vitest';
import { toUtf8 } from '../src/request/charset.js';
import { parseJson } from '../src/request/json.js';

const TEXT = '{"t":"é注文🙂"}';
const utf16 = (text) => Buffer.from(text, 'utf16le');
const utf32 = (text) => Buffer.from(Uint32Array.from(text, (character) => character.codePointAt(0)).buffer);
const bytes = (text) => Buffer.from(text, 'latin1');
const declaring = (charset) => `application/json; charset=${charset}`;

it.each([
  ['UTF-8', (text) => Buffer.from(text)],
  ['UTF-16LE', utf16],
  ['UTF-16BE', (text) => utf16(text).swap16()],
])('reads %s that is declared, or has a byte-order mark whatever else is declared', (name, encode) => {
  expect(toUtf8(encode(TEXT), declaring(`"${name}"`)).toString()).toBe(TEXT);
  for (const contentType of [undefined, 'text/plain', declaring('utf-16'), declaring('iso-8859-1')]) {
    expect(toUtf8(encode(`\uFEFF${TEXT}`), contentType).toString()).toBe(TEXT);
  }
});

it.each([utf16('{}'), utf16('{}').swap16(), utf32('{}'), utf32('\uFEFF{}')])(
  'guesses no wide encoding, and names the cure, case %#',
  (body) => expect(() => parseJson(toUtf8(body, undefined))).toThrow('as in UTF-16 and UTF-32: send UTF-8'),
);

it.each([
  ['ISO-8859-1', '"caf\xe9"', '"café"'],
  ['windows-1252', '"\x80 \x93a\x94"', '"€ “a”"'],
  ['Shift_JIS', '"\x95\x5c"', '"表"'],
  ['koi8-r', '"\xc4\xc1"', '"да"'],
  ['us-ascii', '"a"', '"a"'],
])('reads a declared %s', (charset, raw, text) => {
  expect(toUtf8(bytes(raw), declaring(charset)).toString()).toBe(text);
});

it.each([
  [bytes('"caf\xe9"'), undefined, 'not valid UTF-8'],
  [bytes('"\xed\xa0\xbd"'), undefined, 'not valid UTF-8'],
  [utf16('\uFEFF"\ud83d"'), undefined, 'not valid UTF-16LE'],
  [utf16('"a"').subarray(0, 5), declaring('utf-16le'), 'not valid UTF-16LE'],
  [utf32('"a"'), declaring('utf-32'), '"utf-32" is not supported'],
  [bytes('"\x81"'), declaring('shift_jis'), 'not valid SHIFT_JIS'],
  [bytes('"a"'), declaring('klingon'), '"klingon" is not supported'],
])('refuses bytes that their encoding cannot hold, case %#', (body, contentType, words) => {
  expect(() => toUtf8(body, contentType)).toThrow(words);
});
