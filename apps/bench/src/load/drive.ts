import { setTimeout as delay } from 'node:timers/promises';
import { Caller } from './caller.js';
import { Ledger } from './ledger.js';
import { PAYLOAD_START, type Subscribers } from './subscribers.js';

const MAX_UNDELIVERED = 2000;
const LATENCY_GAP_MS = 10;
const STARVED_AFTER_MS = 2000;
/** The start of a measurement, in which connections open and queues fill, does not count. */
const RUN_UP_MS = 700;

export interface Work {
  /** A message's fields besides its id and payload, as JSON. By default: one type, to one of the subscribers. */
  fields?: (number: number) => string;
  payloadBytes?: number;
  /** How many each message makes. */
  deliveries?: number;
  batch?: number;
  maxUndelivered?: number;
}

export const direct = (url: string, eventType = 'bench') => `"eventType":"${eventType}","webhookUrl":"${url}"`;

/** Makes messages whose payloads have the objects, strings and numbers of a real one. */
function messagesOf(subscribers: Subscribers, ledger: Ledger, work: Work): () => string {
  const { fields = (number) => direct(subscribers.urlFor(number)), payloadBytes = 1024, deliveries = 1 } = work;
  const line = '{"sku":"HS-204817","name":"Stainless hook, 40 mm","quantity":3,"price":12.5,"gift":false}';
  const rest = `,"lines":[${Array.from({ length: Math.floor(payloadBytes / line.length) }, () => line).join()}]}`;
  return () => {
    const number = ledger.post(deliveries);
    return `{${fields(number)},"id":"order-${number}","payload":${PAYLOAD_START}${number}${rest}}`;
  };
}

/** Posts flat out while `isWanted`, holding back whenever too much is undelivered. */
export async function flood(
  port: number,
  subscribers: Subscribers,
  ledger: Ledger,
  work: Work,
  isWanted: () => boolean,
) {
  const next = messagesOf(subscribers, (subscribers.ledger = ledger), work);
  const { batch } = work;
  async function call(caller: Caller): Promise<void> {
    while (isWanted()) {
      if (ledger.isFull()) await ledger.room();
      else if (batch)
        await caller.post('/webhook/batch', `{"messages":[${Array.from({ length: batch }, next).join()}]}`);
      else await caller.post('/webhook', next());
    }
    caller.close();
  }
  await Promise.all(Array.from({ length: batch ? 4 : 64 }, () => call(new Caller(port))));
}

/** Deliveries a second, counted at the subscribers. */
export async function rate(port: number, subscribers: Subscribers, seconds: number, work: Work = {}): Promise<number> {
  const ledger = new Ledger(work.maxUndelivered ?? MAX_UNDELIVERED);
  let isWanted = true;
  async function count(): Promise<number> {
    await delay(RUN_UP_MS);
    const [before, since] = [ledger.delivered, performance.now()];
    await delay(seconds * 1000);
    isWanted = false;
    const perSecond = (1000 * (ledger.delivered - before)) / (performance.now() - since);
    await ledger.balance();
    return perSecond;
  }
  const [perSecond] = await Promise.all([count(), flood(port, subscribers, ledger, work, () => isWanted)]);
  await ledger.balance();
  return perSecond;
}

/** Posts `count` messages in batches, and leaves it to the caller to wait for them. */
export async function fill(port: number, subscribers: Subscribers, count: number, work: Work = {}): Promise<Ledger> {
  const ledger = new Ledger(work.maxUndelivered);
  await flood(port, subscribers, ledger, { ...work, batch: 100 }, () => ledger.delivered + ledger.undelivered < count);
  return ledger;
}

/** From the post to the subscriber, at 100 a second by the clock. Nothing, when the messages were starved. */
export async function latencies(port: number, subscribers: Subscribers, seconds: number, hangingUrl?: string) {
  const ledger = (subscribers.ledger = new Ledger());
  const streams = [messagesOf(subscribers, ledger, {})];
  if (hangingUrl) streams.unshift(messagesOf(subscribers, ledger, { fields: () => direct(hangingUrl), deliveries: 0 }));
  const idle: Caller[] = [];
  const posts: Promise<unknown>[] = [];
  const start = performance.now();
  for (let tick = 0; tick < (seconds * 1000) / LATENCY_GAP_MS; tick++) {
    await delay(start + tick * LATENCY_GAP_MS - performance.now());
    for (const next of streams) {
      const caller = idle.pop() ?? new Caller(port);
      posts.push(caller.post('/webhook', next()).then(() => idle.push(caller)));
    }
  }
  await Promise.all(posts);
  for (const caller of idle) caller.close();
  if (hangingUrl && !(await ledger.arrived(STARVED_AFTER_MS))) return undefined;
  await ledger.balance();
  return ledger.latenciesMs;
}
