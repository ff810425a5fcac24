import { LogError, readUntil, type Log, type LogRecord } from '@hookstream/log';
import {
  decodePending,
  decodeDeadLetter,
  decodeEvent,
  decodeResolution,
  isWaitingLetter,
  partsOf,
  sealedOfLetter,
  type Topics,
} from '@hookstream/model';
import { keyIdOf } from '@hookstream/registry';

export interface SealedCounts {
  registry: number;
  unread: number;
  waiting: number;
  letters: number;
}

export const NOTHING_SEALED: SealedCounts = { registry: 0, unread: 0, waiting: 0, letters: 0 };

/** By the id of each master key, what still needs it. It reads in the order in which a message moves, and so misses none. */
export async function countSealed(
  log: Log,
  topics: Topics,
  registry: { sealed: readonly string[]; eventTypes: readonly string[] },
): Promise<Map<string, SealedCounts>> {
  const counts = new Map<string, SealedCounts>();
  const add = (keyId: string, what: keyof SealedCounts) => {
    const known = counts.get(keyId) ?? { ...NOTHING_SEALED };
    known[what]++;
    counts.set(keyId, known);
  };
  for (const sealed of registry.sealed) add(keyIdOf(sealed), 'registry');

  for (const { name } of [topics.ordered, ...registry.eventTypes.map(topics.events)]) {
    for await (const record of recordsOf(log, name, () => log.committed(name, name))) {
      const event = decodeEvent(record);
      if ('message' in event && event.message.sealed) add(keyIdOf(event.message.sealed), 'unread');
    }
  }

  for (const keyId of await keysOfWaiting(log, topics)) add(keyId, 'waiting');

  const letters = new Map<string, string>();
  for (const { name } of registry.eventTypes.map(topics.deadLetters)) {
    for await (const record of recordsOf(log, name)) {
      const sealed = sealedInLetter(record);
      if (sealed) letters.set(String(record.key), keyIdOf(sealed));
    }
  }
  for await (const record of recordsOf(log, topics.resolutions.name)) {
    const resolution = decodeResolution(record);
    if ('ids' in resolution) for (const id of resolution.ids) letters.delete(id);
  }
  for (const keyId of letters.values()) add(keyId, 'letters');
  return counts;
}

/** The id of the master key of each waiting delivery that needs one. */
async function keysOfWaiting(log: Log, topics: Topics): Promise<Iterable<string>> {
  // Both by the record's key, so that a tombstone takes back what its record said.
  const parked = new Map<string, [deliveryKey: string, keyId: string][]>();
  const ended = new Map<string, string>();
  for await (const record of recordsOf(log, topics.pending.name)) {
    const key = String(record.key);
    parked.delete(key);
    ended.delete(key);
    const letter = record.value && isWaitingLetter(record) && sealedInLetter(record);
    const sealed: [string, string][] = letter ? [[key, keyIdOf(letter)]] : [];
    for (const part of partsOf(decodePending(record))) {
      if (part.kind === 'mark' && part.progress.end) ended.set(key, part.deliveryKey);
      if (part.kind === 'body' && part.delivery.message.sealed)
        sealed.push([part.deliveryKey, keyIdOf(part.delivery.message.sealed)]);
    }
    if (sealed.length > 0) parked.set(key, sealed);
  }
  const waiting = new Map([...parked.values()].flat());
  for (const deliveryKey of ended.values()) waiting.delete(deliveryKey);
  return waiting.values();
}

function sealedInLetter(record: LogRecord): string | undefined {
  const dead = decodeDeadLetter(record);
  return 'letter' in dead ? sealedOfLetter(dead.letter) : undefined;
}

/** A topic that is missing has none. */
async function* recordsOf(log: Log, topic: string, starts?: () => Promise<Map<number, number>>) {
  try {
    const { partitions } = await log.describeTopic(topic);
    const offsets = await starts?.();
    for (let partition = 0; partition < partitions; partition++) {
      const at = { topic, partition, offset: offsets?.get(partition) ?? 0 };
      for await (const { records } of readUntil(log, at, await log.endOffset(at))) yield* records;
    }
  } catch (error) {
    if (!(error instanceof LogError && error.code === 'unknown_topic')) throw error;
  }
}
