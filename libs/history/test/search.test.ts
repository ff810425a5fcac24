import fc from 'fast-check';
import { describe, expect, it, vi } from 'vitest';
import { encodeBody, encodeEvent, MIB, systemClock } from '@hookstream/model';
import { matcherOf, previewOf } from '../src/search/payload-text.js';
import { deliveryOf, journal, routed } from './entries.js';
import { startCluster } from './fixture.js';

const range = (count) => Array.from({ length: count }, (_, number) => number);
const content = (payload, contentType?) => ({ payload: Buffer.from(payload), contentType });

it.each([
  ['müller', '{"name":"MÜLLER"}'],
  ['Müller', '{"name":"M\\u00fcller"}'],
  ['Müller', '{"name":"Mu\u0308ller"}'],
  ['🙂', '"\\ud83d\\ude42"'],
  ['a.test/x', '"http:\\/\\/a.test\\/x"'],
  ['ΟΔΟΣ', 'οδοστρωμα'],
  ['STRASSE', 'Hauptstraße'],
  ['straße', 'STRAẞE'],
  ['istanbul', 'İSTANBUL'],
  ['ısı', 'ISI'],
  ['"orderId": 1234', '{"orderId":1234}'],
  ['"a":{"b":[1,2]}', '{\n  "a": {\n    "b": [\n      1,\n      2\n    ]\n  }\n}'],
  ['two lines', '"two\\nlines"'],
  ['"acme/shop #1"', 'payload=%7B%22repo%22%3A%22acme%5C%2Fshop+%231%22%7D', 'application/x-www-form-urlencoded'],
  ['zoë', 'a=100%&name=Zo%C3%AB', 'Application/X-WWW-Form-Urlencoded; charset=utf-8'],
  ['"id":1234', '{"id":1234}'],
  ['5 €', Buffer.from('5 \x80', 'latin1'), 'text/plain; charset=windows-1252'],
  ['größe', 'Größe', 'text/plain; charset=iso-8859-1'],
  ['order', Buffer.from('\ufefforder 1', 'utf16le')],
  ['1234', Buffer.from('\xff\x001234', 'latin1')],
])('finds %s in %s', (text, payload, contentType) => {
  expect(matcherOf(text)(content(payload, contentType))).toBe(true);
  expect(matcherOf(`${text}.*`)(content(payload, contentType))).toBe(false);
});

it('previews text on one line, in whole characters, and nothing else', () => {
  expect(previewOf(content('\ufeff{\r\n  "a": "\x1b[2J"\n}'))).toBe('{ "a": " [2J" }');
  expect(previewOf(content(`a${'🙂'.repeat(2000)}`))).toBe(`a${'🙂'.repeat(199)}`);
  expect(previewOf(content([0x89, 0x50, 0x4e]))).toBeUndefined();
});

it.each([
  ['1234', '12 34'],
  ['a b', 'ab'],
  ['a b', 'a+b'],
  ['muller', 'Müller'],
])('does not find %s in %s', (text, payload) => {
  expect(matcherOf(text)(content(payload))).toBe(false);
});

it('finds a long text just where `includes` does', () => {
  const piece = fc.constantFrom('a'.repeat(70), 'ab'.repeat(35), 'b');
  const textOf = (minLength, maxLength) => fc.array(piece, { minLength, maxLength }).map((some) => some.join(''));
  const agrees = (text, payload) => matcherOf(text)(content(payload)) === payload.includes(text);
  fc.assert(fc.property(textOf(3, 5), textOf(20, 60), agrees), { seed: 1, numRuns: 500 });
});

describe('a search', () => {
  async function walk(list, filter, limit) {
    const pages = [await list.list(filter, undefined, limit)];
    while (pages.at(-1).next) pages.push(await list.list(filter, pages.at(-1).next, limit));
    return pages;
  }

  it('ends a page when its time is up, and the next goes on from there', async () => {
    const cluster = await startCluster();
    const all = range(200).map((number) => cluster.message(number));
    await cluster.deliver(all);
    let slowness = 0;
    const clock = { ...systemClock, elapsed: () => systemClock.elapsed() + slowness };
    const { messages, history } = await cluster.node({ clock });
    const { places } = history.store;
    history.store.places = (...args) => ((slowness += 1100), places(...args));

    const pages = await walk(messages, { contains: 'M7' }, 50);
    expect(pages[0].data).toEqual([]);
    expect(pages.flatMap(({ data }) => data.map(({ preview }) => preview))).toEqual([
      ...range(10).map((number) => `m${79 - number}`),
      'm7',
    ]);
    const times = pages.flatMap(({ searchedUntil }) => searchedUntil ?? []);
    expect(times).toEqual([...new Set(times)].sort().reverse());
    expect(times.at(-1)).toBe(all[0].acceptedAt);
  });

  it('keeps to the other filters, in dead letters too, and pages with no gap', async () => {
    const cluster = await startCluster();
    const all = range(60).map((number) => cluster.message(number, { tenant: `t${number % 2}`, tags: ['x'] }));
    await cluster.deliver(all);
    await cluster.kill(all.map((one) => deliveryOf(one)));
    const { messages, deliveries, deadLetters } = await cluster.node();
    for (const list of [messages, deliveries, deadLetters]) {
      const pages = await walk(list, { state: 'open', contains: 'm1', tenant: 't1', tag: 'x' }, 2);
      const previews = pages.flatMap(({ data }) => data.map(({ preview }) => preview));
      expect(previews).toEqual(['m19', 'm17', 'm15', 'm13', 'm11', 'm1']);
    }
  });

  it('passes a megabyte of combining marks, and never sorts a long run of them', async () => {
    const cluster = await startCluster();
    const payloads = ['Müller', `a${'\u0301\u0316'.repeat(MIB / 4 - 4)} Müller`, `a${'\u0301\u0316'.repeat(1000)}`];
    for (const [number, payload] of payloads.entries()) {
      const one = cluster.message(number);
      const [offset] = await cluster.append(cluster.events, [encodeEvent(one, Buffer.from(payload))]);
      await cluster.append(cluster.topics.journal, [
        journal(routed(deliveryOf(one), 'x', { topic: 'events', partition: 0, offset })),
      ]);
    }
    const { normalize } = String.prototype;
    const spy = vi.spyOn(String.prototype, 'normalize').mockImplementation(function () {
      if (/[\u0301\u0316]{31}/.test(this)) throw new Error('This would take minutes');
      return normalize.call(this);
    });
    const { messages } = await cluster.node();
    const pages = await walk(messages, { contains: 'müller' }, 5).finally(() => spy.mockRestore());
    expect(pages.flatMap(({ data }) => data.map(({ id }) => id))).toEqual(['m1', 'm0']);
  });

  it('finds a waiting message that its topic no longer has', async () => {
    const cluster = await startCluster();
    const body = encodeBody(deliveryOf(cluster.message(1)), Buffer.from('order 1234'), { attempts: 0, dueAt: 0 });
    await cluster.append(cluster.topics.pending, [body]);
    const { messages } = await cluster.node();
    expect((await messages.list({ contains: '1234' }, undefined, 5)).data).toMatchObject([{ id: 'm1' }]);
  });
});
