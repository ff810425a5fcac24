import { expect, it } from 'vitest';
import { contrast, inkOn, readableOn } from '../src/text/colour.js';
import { inCustomerWords } from '../src/text/customer-words.js';
import { unknownTypes } from '../src/text/event-patterns.js';

const KNOWN = ['order.created', 'order.shipped', 'invoice.payment_failed', 'refunds/create'];

it.each([
  ['order.craeted', 'order.created'],
  ['Order.Created', 'order.created'],
  ['orders.shipped', 'order.shipped'],
  ['invoice_payment-failed', 'invoice.payment_failed'],
  ['refunds.create', 'refunds/create'],
  ['ordr.*', 'order.*'],
  ['invoice', 'invoice.*'],
  ['customer.deleted', undefined],
])('warns of the type %s, and offers %s', (pattern, likely) => {
  expect(unknownTypes([pattern], KNOWN)).toEqual([{ pattern, likely }]);
});

it('does not warn of what matches, of alerts, or when no type is known', () => {
  expect(unknownTypes(['*', 'order.*', 'refunds/create', 'hookstream.endpoint.down'], KNOWN)).toEqual([]);
  expect(unknownTypes(['order.craeted'], [])).toEqual([]);
});

it('keeps text readable in any colour, and leaves a readable one alone', () => {
  expect(contrast('#767676', '#ffffff')).toBeCloseTo(4.54, 2);
  expect(readableOn('#ffffff', '#4f46e5')).toBe('#4f46e5');
  for (let rgb = 0; rgb <= 0xffffff; rgb += 65_521) {
    const colour = `#${rgb.toString(16).padStart(6, '0')}`;
    expect(contrast(inkOn(colour), colour)).toBeGreaterThanOrEqual(4.5);
    for (const ground of ['#eef0f3', '#1e242b']) {
      expect(contrast(readableOn(ground, colour), ground)).toBeGreaterThanOrEqual(4.5);
    }
  }
});

it.each([
  ['There is no such dead letter', 'There is no such failed delivery'],
  [
    'The dead letter cannot be discarded: it has been replayed.',
    'The failed delivery cannot be dismissed: it has been sent again.',
  ],
  [
    'This tenant may have 2 subscriptions: delete one, or ask for a higher limits.subscriptions',
    'This account may have 2 endpoints: delete one, or ask support for a higher limit',
  ],
  [
    'url: 10.0.0.1 is not a public address: to deliver there, add its network to HOOKSTREAM_ALLOW_NETWORKS',
    'url: 10.0.0.1 is not a public address',
  ],
  [
    'A subscription to https://tenant.example.com/messages has "a message"',
    'An endpoint to https://tenant.example.com/messages has "a message"',
  ],
])("says %j in a customer's words, and leaves the customer's own alone", (text, words) => {
  expect(inCustomerWords(text)).toBe(words);
});
